"""What a plane wave at the carrier leaves out: each port's true delay, and a curved front.

A front's curvature is one over the distance to its source. Over a wide band, a path's phase at the
ports is interpolated between a few frequencies, the *nodes*. The path is then a sum of Kronecker
products, one for each node, and the algebra of the narrow band still holds.
"""

import math

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.array.manifold import Manifold, vectors_of
from mpc_localization.radio import SPEED_OF_LIGHT

MOST_NODES = 24
NEAREST_M = 1.0  # a source nearer than this is unusual
_NODE_ERROR = 3e-3  # in amplitude, at the array's rim
_NUDGES = 1e-6 * np.eye(4, 3, -1)  # none, then in azimuth, elevation and curvature
_PER_HZ = 2 * np.pi / SPEED_OF_LIGHT


class Wavefront:
    """Over the ports of one array, about their centroid.

    Attributes:
        delay_spread_m: the RMS of a plane wave's lead over the ports that receive it.
        bend_rad: the RMS phase that a curvature of 1 / m adds there.
    """

    def __init__(self, manifold: Manifold, carrier_hz: float) -> None:
        self._positions_m, self._carrier_hz = manifold.array.positions_m, carrier_hz
        self.radius_m = float(np.linalg.norm(self._positions_m, axis=1).max())
        samples = manifold.samples[:: len(manifold.samples) // 50 + 1]
        shares = (np.abs(manifold.steering(samples)) ** 2).sum(axis=1)

        def spread(values: FloatArray) -> float:
            mean = (shares * values).sum(axis=1, keepdims=True)
            return math.sqrt((shares * (values - mean) ** 2).sum(axis=1).mean())

        lead_m = vectors_of(samples) @ self._positions_m.T
        self.delay_spread_m = spread(lead_m)
        self.bend_rad = (
            _PER_HZ * carrier_hz * spread((self._positions_m**2).sum(axis=1) - lead_m**2) / 2
        )

    def logarithm(
        self, directions: FloatArray, curvature: FloatArray, nodes_hz: FloatArray
    ) -> ComplexArray:
        """(..., nodes, ports) of the factor on a plane wave at the carrier; (..., 2) and (...)."""
        plane_m, lead_m, distance = lead(self._positions_m, directions, curvature)
        phase = nodes_hz[:, None] * lead_m[..., None, :] - self._carrier_hz * plane_m[..., None, :]
        return 1j * _PER_HZ * phase - np.log(distance)[..., None, :]

    def applied(
        self,
        vectors: ComplexArray,
        directions: FloatArray,
        curvature: FloatArray,
        nodes_hz: FloatArray,
    ) -> ComplexArray:
        """(P, 3, waves, ports) as (P nodes, 4, waves, ports), with the slope in curvature last."""
        nudged = np.column_stack([directions, curvature])[:, None] + _NUDGES
        logs = self.logarithm(nudged[..., :2], nudged[..., 2], nodes_hz).swapaxes(1, 2)[
            :, :, :, None
        ]
        result = vectors[:, None, :1] * ((logs - logs[:, :, :1]) / _NUDGES.max())
        result[:, :, :3] += vectors[:, None]
        result *= np.exp(logs[:, :, :1])
        return result.reshape(-1, *result.shape[2:])


def lead(
    positions_m: FloatArray, directions: FloatArray, curvature: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """(..., ports) how much earlier than at the origin a plane front comes, and a curved one.

    The third is each port's distance from the source over the origin's.
    """
    plane_m, bend = vectors_of(directions) @ positions_m.T, curvature[..., None]
    twice_m = 2 * plane_m - bend * (positions_m**2).sum(axis=1)
    distance = np.sqrt(np.maximum(1 - bend * twice_m, 1e-2))
    return plane_m, twice_m / (1 + distance), distance


def node_count(frequency_hz: FloatArray, radius_m: float) -> int:
    """By Chebyshev's bound, for arrays whose radii add up to this; at most one over the limit."""
    swing_rad = _PER_HZ * float(np.ptp(frequency_hz)) / 2 * radius_m
    count, error = 1, swing_rad
    while error > _NODE_ERROR and count <= MOST_NODES:
        count += 1
        error *= swing_rad / (2 * count)
    return count


def interpolation(frequency_hz: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Chebyshev's nodes over the band, and the weight (nodes, F) of each at each tone."""
    middle_hz, half_hz = (frequency_hz.max() + frequency_hz.min()) / 2, np.ptp(frequency_hz) / 2
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    at_nodes, at_tones = (
        np.polynomial.chebyshev.chebvander(places, count - 1).T
        for places in (nodes, (frequency_hz - middle_hz) / half_hz)
    )
    return middle_hz + half_hz * nodes, np.linalg.solve(at_nodes, at_tones)
