"""Hypotheses for a robot that could be anywhere."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.wifi.coarse import CoarseRssi, grid_moments

_TILES = 8
_PLAUSIBLE_NATS = 4.0
_LEAST_COVER = 0.01
_OVERLAP = 1.5  # on each tile's covariance, so that the Gaussians leave no gaps between them


def plausible_tiles(coarse: CoarseRssi) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Gaussians that evenly cover where the pooled levels could have been heard.

    The cover is flat, so the same levels may then be used to weigh and narrow it. Returns each
    tile's share of the searched area (K,), its mean (K, 2) and its covariance (K, 2, 2).
    """
    points, spacing_m = coarse.grid()
    scores = coarse.log_likelihood(points)
    prior = coarse.region.log_prior(points)
    cover = np.exp(np.minimum(scores - (scores + prior).max() + _PLAUSIBLE_NATS, 0.0) + prior)

    def moments(rows: IntArray) -> tuple[FloatArray, FloatArray]:
        return grid_moments(points[rows], cover[rows], spacing_m)

    tiles = [np.flatnonzero(cover > _LEAST_COVER * cover.max())]
    while len(tiles) < _TILES:
        bulk = [cover[rows].sum() * np.trace(moments(rows)[1]) * (len(rows) > 1) for rows in tiles]
        rows = tiles[int(np.argmax(bulk))]
        mean, covariance = moments(rows)
        beyond = (points[rows] - mean) @ np.linalg.eigh(covariance)[1][:, -1] > 0
        if beyond.all() or not beyond.any():
            break
        tiles[int(np.argmax(bulk))] = rows[beyond]
        tiles.append(rows[~beyond])
    means, covariances = zip(*map(moments, tiles), strict=True)
    shares = np.array([cover[rows].sum() for rows in tiles]) / np.exp(prior).sum()
    return shares, np.array(means), _OVERLAP * np.array(covariances)
