"""The position error bound over a floor."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.localization.coverage.ambiguity import Signatures
from mpc_localization.localization.coverage.floor import OFF_FLOOR, Floor, find_floor
from mpc_localization.localization.coverage.links import ENTRIES, Link, LinkModel, error_bound_m
from mpc_localization.localization.coverage.nearest import Answering, distances_m
from mpc_localization.localization.coverage.radio import Radio
from mpc_localization.localization.settings import LocalizerSettings

Progress = Callable[[Sequence[Any]], Iterable[Any]]
_FEWEST_READINGS = 1.0  # expected in a round; with fewer, a fix is the exception


@dataclass(frozen=True, eq=False)
class Coverage:
    """What one round of readings can tell at each of the N ``floor.places``.

    Attributes:
        height_m: of the antenna.
        bound_m: (N,) the least RMS error of an unbiased position; infinite where there is no fix.
        rivals: (N, 2) a distant place that reads alike; NaN where there is none.
    """

    site: Site
    radio: Radio
    height_m: float
    floor: Floor
    bound_m: FloatArray
    rivals: FloatArray

    @property
    def is_ambiguous(self) -> BoolArray:
        """(N,) whether the place has a rival."""
        return np.isfinite(self.rivals[:, 0])

    def bound_at(self, points: ArrayLike) -> FloatArray:
        """The bound at the place nearest to each of (..., 2) points; NaN off the floor."""
        rows = self.floor.place_at(np.asarray(points, float))
        return np.where(rows == OFF_FLOOR, np.nan, self.bound_m[rows])

    def percentile(self, percent: float) -> float:
        """The bound that this percentage of the floor stays under, which may be infinite."""
        return float(np.sort(self.bound_m)[round(percent / 100 * (len(self.bound_m) - 1))])


def map_coverage(
    site: Site,
    radio: Radio | None = None,
    settings: LocalizerSettings | None = None,
    *,
    floor: Floor | None = None,
    progress: Progress = iter,
) -> Coverage:
    """The bound and the rivals over a floor, which by default is what the walls enclose.

    Of the ``settings``, the antenna's height and the localizer's limits on rays count.
    """
    radio, settings = radio or Radio(), settings or LocalizerSettings()
    model = radio.model(site, settings, len(site.anchors))
    transmitters = model.transmitters()
    if not transmitters:
        raise InputError(f"the site has no {radio.transmitter}s")
    floor = floor or find_floor(site)
    links: Iterable[Link] = (model.link(each, floor.places) for each in progress(transmitters))
    if radio.nearest:
        links = list(links)
        away_m = [
            distances_m(*pair, floor.places) for pair in zip(transmitters, links, strict=True)
        ]
        links = Answering(links, away_m, len(floor.places), radio.nearest).links
    return Coverage(site, radio, model.height_m, floor, *bounds_and_rivals(model, floor, links))


def bounds_and_rivals(
    model: LinkModel, floor: Floor, links: Iterable[Link]
) -> tuple[FloatArray, FloatArray]:
    """The fields of :class:`Coverage`. The transmitters' information adds up."""
    total, signatures = np.zeros((len(floor.places), ENTRIES)), Signatures(model, floor)
    expected_count = np.zeros(len(total))
    for link in links:
        expected_count[link.rows] += link.readings.chance.sum(axis=1)
        total[link.rows] += link.information
        signatures.add(link)
    bound_m = error_bound_m(total)
    bound_m[(bound_m > model.useless_m) | (expected_count < _FEWEST_READINGS)] = np.inf
    return bound_m, signatures.rivals(bound_m)
