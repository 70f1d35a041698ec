"""A map of what the path-loss model misses, for the localizer to use."""

import dataclasses
import itertools
import math
from collections.abc import Mapping

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import AccessPoint, LevelMap, Site
from mpc_localization.localization.models.levels.errors import MODEL
from mpc_localization.localization.models.levels.level_map import sample_covariance
from mpc_localization.localization.survey.levels.model import predict
from mpc_localization.localization.survey.levels.samples import Samples

_DISTANCES_M = (1.5, 2.5, 4.0, 6.0, 9.0)
_SHARES = (0.3, 0.5, 0.7, 0.85, 0.93)  # of the variance, that belongs to the place
_JUDGED_BSSIDS = 12
_LEAST_GAIN = 0.05  # of the variance, that a map must remove to be worth having


def with_level_map(site: Site, samples: Mapping[str, Samples]) -> tuple[Site, list[str]]:
    """The site with its map, if the samples predict each other; and a line on that."""
    assert site.path_loss is not None
    model, residuals = site.path_loss, {}
    for point in site.access_points:
        if (own := samples.get(point.bssid)) is not None:
            residuals[point.bssid] = _residuals(site, point, own)
    every_db = np.concatenate([rows[:, 2] for rows in residuals.values()])
    variance = max(float(np.mean(every_db**2)), 0.1)
    trials = [
        LevelMap(
            distance_m,
            round(math.sqrt(share * variance), 2),
            round(math.sqrt((1 - share) * variance), 2),
            residuals,
        )
        for distance_m, share in itertools.product(_DISTANCES_M, _SHARES)
    ]
    best = min(trials, key=lambda trial: _left_out(trial)[0])
    left = _left_out(best)[1]
    if left > (1 - _LEAST_GAIN) * variance:
        return dataclasses.replace(site, level_map=None), [
            "a level map would not help: none is made"
        ]
    model = dataclasses.replace(model, shadowing_db=round(math.sqrt(left), 2))
    return dataclasses.replace(site, level_map=best, path_loss=model), [
        f"level map: {len(every_db)} samples; it cuts the error of a level from "
        f"{math.sqrt(variance):.1f} to {math.sqrt(left):.1f} dB"
    ]


def _residuals(site: Site, point: AccessPoint, samples: Samples) -> FloatArray:
    values, source = MODEL.parameters(site.path_loss)[0], np.array([point.position], float)
    expected_dbm = predict(values, source, samples, site.walls)[0][0] + point.offset_db
    rows = samples.places[:, :2].round(2), (samples.level_dbm - expected_dbm).round(1)
    return np.column_stack(rows)


def _left_out(level_map: LevelMap) -> tuple[float, float]:
    """Of each sample as predicted by all others: the mean negative log density, and square."""
    every = list(level_map.samples.values())
    errors, precisions = [], []
    for rows in every[:: math.ceil(len(every) / _JUDGED_BSSIDS)]:
        inverse = np.linalg.inv(sample_covariance(level_map, rows[:, :2]))
        errors.append(inverse @ rows[:, 2] / np.diag(inverse))
        precisions.append(np.diag(inverse))
    squares, precision = np.concatenate(errors) ** 2, np.concatenate(precisions)
    return float(np.mean(squares * precision - np.log(precision))) / 2, float(squares.mean())
