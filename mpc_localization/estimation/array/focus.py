"""The search over curvature, for sources so near that they smear a plane wave's beam."""

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.array.beamformer import power
from mpc_localization.estimation.array.model import AOA, AOD, RX_CURVATURE, TX_CURVATURE, Model
from mpc_localization.estimation.array.wavefront import NEAREST_M
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio.signal_model import phasors

_NEAREST_RADII, _MOST_CURVATURES = 1.5, 48
_EFFORT = 1_000_000  # ports times beams, for one candidate


def curvature_grids(model: Model) -> dict[int, FloatArray]:
    """By column, for each array on which refining from a plane wave may not be enough."""
    grids = {}
    for column, end in ((RX_CURVATURE, model.rx), (TX_CURVATURE, model.tx)):
        most = 1 / max(_NEAREST_RADII * end.wavefront.radius_m, NEAREST_M / 2)
        if column in model.free and most > (step := model.cells[column] / 3):
            grids[column] = np.arange(0, most, step)[:_MOST_CURVATURES]
    return grids


def focus(whitener: Whitener, geometry: FloatArray, pairs: ComplexArray) -> FloatArray:
    """Set the candidates' curvatures, and their angles anew. Gives the factor in power gained."""
    model, gained = whitener.model, np.ones(len(geometry))
    carrier_hz = np.array([model.aperture.carrier_hz])
    for column, curvatures in curvature_grids(model).items():
        end, basis, angles, signals = (
            (model.rx, whitener.rx, AOA, pairs)
            if column == RX_CURVATURE
            else (model.tx, whitener.tx, AOD, pairs.swapaxes(1, 2))
        )
        grid, count = end.coverage.grid, _EFFORT // (len(curvatures) * end.manifold.ports) + 1
        for row, (path, signal) in enumerate(zip(geometry, signals, strict=True)):
            near = np.argsort(end.coverage.steps_apart(grid, path[angles]))[:count]
            if not row or count < len(grid):
                tried = np.sort(near)
                bends = end.wavefront.logarithm(grid[tried], curvatures[:, None], carrier_hz)
                beams = basis.turn(end.beams[tried] * phasors(bends.imag / (2 * np.pi))).conj()
            scores = power(beams @ signal).sum(axis=(2, 3))
            curvature, beam = np.unravel_index(scores.argmax(), scores.shape)
            if curvature:
                path[column], path[angles] = curvatures[curvature], grid[tried[beam]]
                gained[row] *= scores.max() / scores[0].max()
    return gained
