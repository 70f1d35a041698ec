"""What would be read from one transmitter at many places, whatever the radio."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Anchor, Site
from mpc_localization.localization.models import ranges

ENTRIES = 6  # of a symmetric 3 x 3 matrix


class Readings(NamedTuple):
    """Up to K readings at each of n places: (n, K) arrays, padded with a ``chance`` of zero.

    Attributes:
        x, y: of the source, which is the transmitter or one of its mirror images.
        rise_m: the source's height above the antenna.
        offset: what is added to the reading that the distance alone would give.
        sigma: its deviation, in the unit of the reading.
        chance: the probability that it is there, and usable.
    """

    x: FloatArray
    y: FloatArray
    rise_m: FloatArray
    offset: FloatArray
    sigma: FloatArray
    chance: FloatArray


class Link(NamedTuple):
    """One transmitter's readings at the ``rows`` of the places that it reaches.

    ``information`` is (n, ENTRIES): xx, xy, yy, xc, yc and cc of the Fisher information. There, c
    is the offset that the readings of all transmitters have in common, in units of its deviation.
    """

    rows: IntArray
    readings: Readings
    information: FloatArray


class LinkModel(ABC):
    """A kind of radio in one site, as heard at one height.

    Attributes:
        useless_m: a bound beyond which the radio gives no fix to speak of.
        common_sigma: of the offset that all readings share, as far as a drive leaves it unknown.
        is_height_open: whether that is an error of the height instead.
    """

    useless_m: float
    common_sigma, is_height_open = 0.0, False

    def __init__(self, site: Site, height_m: float) -> None:
        self.site, self.height_m = site, height_m

    def transmitters(self) -> list[Anchor]:
        """Those of the site that this radio hears."""
        return list(self.site.anchors)

    @abstractmethod
    def link(self, transmitter: Anchor, places: FloatArray) -> Link:
        """What (N, 2) places would read from a transmitter, which need not be the site's."""

    def reading(self, distance_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What is read at a distance from a source, and its change for each metre."""
        return distance_m, np.ones_like(distance_m)

    def predict(self, readings: Readings, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The (n, K) values at (n, 2) points, and their (n, K, 2) gradients."""
        shape = readings.x.shape
        antennas = np.insert(points, 2, 0.0, axis=1).repeat(shape[1], axis=0)
        sources = np.reshape([readings.x, readings.y, readings.rise_m, np.zeros(shape)], (4, -1))
        distance_m, *slopes = ranges.linearise(antennas, sources, 0.0).reshape(5, *shape)
        value, slope = self.reading(distance_m)
        return value + readings.offset, np.stack([slope * slopes[0], slope * slopes[1]], axis=-1)

    def direct_link(
        self,
        transmitter: Anchor,
        places: FloatArray,
        rows: IntArray,
        *,
        sigma: FloatArray | float,
        chance: FloatArray,
        offset: FloatArray | float = 0.0,
    ) -> Link:
        """A link with one reading, of the transmitter itself, at these rows of ``places``."""
        x, y, z = transmitter.position
        columns = np.broadcast_arrays(x, y, z - self.height_m, offset, sigma, chance)
        readings = Readings(*(column[:, None] for column in columns))
        gradient = self.predict(readings, places[rows])[1]
        weight = readings.chance / readings.sigma**2
        common: FloatArray | float = self.common_sigma
        if self.is_height_open:
            common = common * readings.rise_m / (self.predict(readings, places[rows])[0] - offset)
        return Link(rows, readings, information(gradient, weight, common))


def information(
    gradient: FloatArray,
    weight: FloatArray,
    common_sigma: FloatArray | float = 0.0,
    own_sigma: float = 0.0,
) -> FloatArray:
    """(n, ENTRIES) from (n, K, 2) gradients and (n, K) weights ``w``, each chance over variance.

    Each gradient ``g`` gets a third entry, for the offset that all transmitters have in common. An
    offset of these K readings alone, of deviation ``s``, is eliminated by its Schur complement:

        J = sum(w g g') - sum(w g) sum(w g)' / (sum(w) + 1 / s^2)
    """
    gradient = np.insert(gradient, 2, common_sigma, axis=2)
    weighted = gradient * weight[..., None]
    matrix = weighted.swapaxes(1, 2) @ gradient
    if own_sigma:
        pull, total = weighted.sum(axis=1), weight.sum(axis=1) + own_sigma**-2
        matrix -= pull[:, :, None] * pull[:, None, :] / total[:, None, None]
    return matrix[:, [0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2]]


def error_bound_m(information: FloatArray, prior_m: float = np.inf) -> FloatArray:
    """``sqrt(trace(J^-1))`` of the position, at most a finite ``prior_m``."""
    xx, xy, yy, xc, yc, cc = information.T
    common = 1 / (cc + 1)
    xx, yy = xx - common * xc**2 + 2 / prior_m**2, yy - common * yc**2 + 2 / prior_m**2
    determinant = xx * yy - (xy - common * xc * yc) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(determinant > 0, np.sqrt((xx + yy) / determinant), np.inf)
