"""How strongly the paths speak for an echo of some length, against the others being clutter."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray, IntArray
from mpc_localization.localization.survey.adjustment.echoes import Echoes
from mpc_localization.localization.survey.adjustment.matching import Measured
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.plan.runs import sum_odds


@dataclass(frozen=True)
class EvidenceModel:
    """An echo is detected or missed among Poisson clutter (as in Leitinger et al., 2023)."""

    detection: float = 0.6  # furniture hides even a good wall now and then
    width_m: float = 0.05  # of a match, on a route that is not yet settled
    width_cells: float = 0.17  # the same in resolution cells, where echoes merge
    near_widths: float = 2.0  # within which a path counts as explained
    reach_widths: float = 4.0  # beyond which it has no odds to speak of
    alike_widths: float = 1.5  # within which two images are one
    compared_soundings: int = 16
    hidden_cells: float = 0.8  # an echo so near to an explained path cannot be missed
    least_clutter_per_m: float = 0.2  # so that no single strong path decides
    independent_m: float = 0.1  # of travel, for a sounding to count in full
    excess_bin_m: float = 0.5  # clutter is counted by the length beyond the first path,
    excess_bins: int = 5  # over so many bins,
    strength_bin_db: float = 2.0  # and among the paths that are at least as strong
    faintest_db: float = 40.0


MODEL = EvidenceModel()


class Match(NamedTuple):
    """For each of S soundings, what its paths say of one echo.

    Attributes:
        log_ratio: for the echo being there, times what the sounding counts.
        share: the probability that it was detected.
        residual_m: how much longer than expected it then is.
    """

    log_ratio: FloatArray
    share: FloatArray
    residual_m: FloatArray


@dataclass(frozen=True, eq=False)
class Link:
    """One anchor's S soundings, and their M paths.

    Attributes:
        source, rise_m: the anchor's place, and its height over the antenna.
        antenna, weight: (S,) the antenna's places, and what each sounding counts.
        path, sounding: (M,) each path's row among all that were measured, and its sounding here.
        length_m, clutter: (M,) without the anchor's offset; and how many such come in a metre.
    """

    source: complex
    rise_m: float
    antenna: ComplexArray
    weight: FloatArray
    path: IntArray
    sounding: IntArray
    length_m: FloatArray
    clutter: FloatArray
    width_m: float
    hidden_m: float

    def lengths(self, image: complex | ComplexArray) -> FloatArray:
        """(..., S) from (...) images at the anchor's height."""
        return np.hypot(np.abs(np.asarray(image)[..., None] - self.antenna), self.rise_m)

    def residuals(self, expected_m: FloatArray) -> FloatArray:
        """(M,) each path's length, less the one of (S,) that is expected in its sounding."""
        return self.length_m - expected_m[self.sounding]

    def odds(self, residual_m: FloatArray) -> FloatArray:
        """(..., M): of each path being the echo, over its being clutter."""
        return self.peak * np.exp(-0.5 * (residual_m / self.width_m) ** 2)

    def near(self, expected_m: FloatArray, run: slice) -> BoolArray:
        """(M,) which paths match an echo of (S,) lengths, in a run of the soundings."""
        is_near = np.abs(self.residuals(expected_m)) < MODEL.near_widths * self.width_m
        return is_near & (self.sounding >= run.start) & (self.sounding < run.stop)

    def is_alike(
        self, expected_m: FloatArray, run: slice, images: ComplexArray, rises_m: FloatArray
    ) -> bool:
        """Whether any of (K,) images, each at its own height, has these lengths over a run."""
        rows = np.linspace(run.start, run.stop - 1, MODEL.compared_soundings).astype(int)
        lengths_m = np.hypot(np.abs(images[:, None] - self.antenna[rows]), rises_m[:, None])
        misfit_m = np.abs(lengths_m - expected_m[rows]).mean(axis=1)
        return bool(misfit_m.min() < MODEL.alike_widths * self.width_m)

    def shares(self, expected_m: FloatArray, run: slice, is_taken: BoolArray) -> FloatArray:
        """(M,) the probability of each path being that echo."""
        odds = self.odds(self.residuals(expected_m)) * ~is_taken[self.path]
        odds *= (self.sounding >= run.start) & (self.sounding < run.stop)
        return odds / (1 - MODEL.detection + np.bincount(self.sounding, odds))[self.sounding]

    def match(self, expected_m: FloatArray, is_taken: BoolArray) -> Match:
        """For an echo of (S,) lengths; ``is_taken`` marks the explained among all paths."""
        odds, pull_m, is_hidden = sum_odds(self, expected_m, is_taken)
        total = odds + (1 - MODEL.detection)
        log_ratio = self.weight * np.log(total + MODEL.detection * is_hidden)
        return Match(log_ratio, odds / total, pull_m / (odds + 1e-300))

    def table(self, is_taken: BoolArray) -> FloatArray:
        """(S, B) log ratios, for lengths of 0 to B - 1 times ``bin_m``; the last finds no path."""
        reach = math.ceil(self.reach_m / self.bin_m)
        shape = len(self.weight), max(int(self.length_m.max() / self.bin_m), 0) + reach + 3
        column = np.rint(self.length_m / self.bin_m).astype(int).clip(reach)
        column = column + np.arange(-reach, reach + 1)[:, None]
        residual_m, taken = self.length_m - self.bin_m * column, is_taken[self.path]
        cell = self.sounding * shape[1] + column
        odds = np.bincount(cell.ravel(), (self.odds(residual_m) * ~taken).ravel(), math.prod(shape))
        missed = np.full(len(odds), 1 - MODEL.detection)
        missed[cell[taken & (np.abs(residual_m) < self.hidden_m)]] = 1.0
        return self.weight[:, None] * np.log(missed + odds).reshape(shape)

    def look_up(self, table: FloatArray, length_m: FloatArray) -> FloatArray:
        """The log ratios of (..., S) lengths."""
        column = np.minimum((length_m / self.bin_m + 0.5).astype(int), table.shape[1] - 1)
        return table[np.arange(len(table)), column]

    @property
    def bin_m(self) -> float:
        """Of a table."""
        return self.width_m / 2

    @property
    def reach_m(self) -> float:
        """Within which a path says anything of an echo."""
        return max(MODEL.reach_widths * self.width_m, self.hidden_m)

    @cached_property
    def peak(self) -> FloatArray:
        """(M,) each path's odds if it has just the expected length."""
        return MODEL.detection / (math.sqrt(2 * math.pi) * self.width_m * self.clutter)


def links_of(state: State, echoes: Echoes) -> dict[int, Link]:
    """By anchor, for the site and the route as they stand."""
    measured, antennas, links = echoes.measured, echoes.antennas(state), {}
    cell_m = float(measured.resolution_m.max())
    width_m = max(MODEL.width_m, MODEL.width_cells * cell_m, echoes.noise_m)
    for anchor in state.site().anchors:
        own = np.flatnonzero(echoes.anchor == anchor.id)
        path = np.flatnonzero(echoes.anchor[measured.sounding] == anchor.id)
        if len(own) < 2 or not len(path):
            continue
        antenna, sounding = places(antennas[own]), np.searchsorted(own, measured.sounding[path])
        links[anchor.id] = Link(
            complex(*anchor.position[:2]),
            anchor.position[2] - echoes.stations.height_m,
            antenna,
            np.minimum(np.abs(np.gradient(antenna)) / MODEL.independent_m, 1.0),
            path,
            sounding,
            measured.length_m[path] - anchor.length_offset_m,
            _clutter(measured, path, sounding, len(own)),
            width_m,
            max(MODEL.hidden_cells * cell_m, width_m),
        )
    return links


def _clutter(measured: Measured, path: IntArray, sounding: IntArray, count: int) -> FloatArray:
    length_m = measured.length_m[path]
    strength_db = np.nan_to_num(measured.gain_db[path] + 20 * np.log10(np.maximum(length_m, 0.1)))
    first_m, strongest_db = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(first_m, sounding, length_m)
    np.maximum.at(strongest_db, sounding, strength_db)
    below_db = np.minimum(strongest_db[sounding] - strength_db, MODEL.faintest_db)
    row = ((length_m - first_m[sounding]) / MODEL.excess_bin_m).astype(int)
    column = (below_db / MODEL.strength_bin_db).astype(int)
    counts = np.zeros((row.max() + 1, column.max() + 1))
    np.add.at(counts, (row, column), length_m > first_m[sounding])
    per_m = uniform_filter1d(counts.cumsum(axis=1), MODEL.excess_bins, axis=0)
    return per_m[row, column] / (count * MODEL.excess_bin_m) + MODEL.least_clutter_per_m
