"""What the layout of the anchors leaves open. Places are complex numbers, ``x + iy``."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import segments
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.mirroring import mirror_image
from mpc_localization.localization.filter.population import Rivals
from mpc_localization.localization.filter.state import YAW
from mpc_localization.localization.sensors.ranges.readings import Link
from mpc_localization.localization.sensors.ranges.tuning import TUNING

_AZIMUTHS = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_NORMALS = np.array([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)])


class Hull:
    """The anchors' convex hull by its tangents, which one anchor or a line of them has too.

    A blocked link reads long, so it passes for a clear one at a place further out. Where many are
    blocked, such a place fits better than the truth for as long as the obstacle stands. Odometry
    holds a pose against that.
    """

    def __init__(self, places: Sequence[complex]) -> None:
        self._reach_m = (np.array(places).view(float).reshape(-1, 2) @ _NORMALS).max(axis=0)

    def beyond_m(self, points: FloatArray) -> FloatArray:
        """(P,) how far the (P, 2) points lie outside it."""
        return (points @ _NORMALS - self._reach_m).max(axis=1, initial=0.0)


def is_one_sided(hypotheses: Hypotheses, places: Sequence[complex]) -> bool:
    """Whether the best hypothesis sees these anchors in about one direction.

    Without odometry, a turn of the whole track about them, a stretch from them and a common offset
    then hardly show. Left alone, an EKF takes its own corrections for evidence of all three.
    """
    here = complex(hypotheses.mean.item(0, 0), hypotheses.mean.item(0, 1))
    bearings = sum([cmath.rect(1, cmath.phase(place - here)) for place in places])
    return 1 - abs(bearings) / len(places) < TUNING.one_sided


def fix_disagrees(hypotheses: Hypotheses, links: Sequence[Link], scatter_m: float) -> bool:
    """Whether these links alone would put the best hypothesis elsewhere.

    Odometry that is trusted too far drives its errors into the biases. Their part that a shift of
    the pose explains is then larger than biases are.
    """
    here = complex(hypotheses.mean.item(0, 0), hypotheses.mean.item(0, 1))
    bearings = [cmath.rect(1, cmath.phase(here - link.place)) for link in links]
    pull = sum([link.lasting_m * bearing for link, bearing in zip(links, bearings, strict=True)])
    count, skew = len(links) + 0.5, sum([bearing * bearing for bearing in bearings])
    shift = 2 * (count * pull - skew * pull.conjugate()) / (count**2 - abs(skew) ** 2)
    return (shift * pull.conjugate()).real > (TUNING.fix_scatters * scatter_m) ** 2


def mirrored(
    hypotheses: Hypotheses,
    places: Sequence[complex],
    scatter_m: float,
    model: str,
    walls: FloatArray,
) -> list[Rivals]:
    """The best hypothesis's image in a line through these clear anchors, if it is near and fits.

    Without odometry, their ranges cannot tell a platform that crosses the line from one that turns
    back at it. The other anchors do not object, since a range that is too long passes for blocked.
    With odometry, a pose that runs along the line may have drifted across it.
    """
    if len(places) < 2:
        return []
    anchors, positions = np.array(places), hypotheses.mean[:, :2] @ np.array([1, 1j])
    here = positions.item(0)
    distances_m = np.abs(anchors - here)
    weights = np.maximum(distances_m, 1.0) ** -2  # a far anchor hardly tells the sides apart
    centre = complex(weights @ anchors / weights.sum())
    azimuth = cmath.phase(weights @ (anchors - centre) ** 2) / 2
    normal = 1j * cmath.rect(1, azimuth)
    across_m, axis = ((here - centre) / normal).real, np.array([normal.real, normal.imag])
    sigmas = abs(across_m) / math.sqrt(axis @ hypotheses.covariance[0, :2, :2] @ axis)
    if not TUNING.mirror_clear_sigmas < sigmas < TUNING.mirror_near_sigmas:
        return []
    image = here - 2 * across_m * normal
    misfit_m = np.abs(np.abs(anchors - image) - distances_m).max()
    is_known = np.abs(positions - image).min() <= abs(across_m)
    most_scatters = 1.0 if model == "wheeled" else TUNING.mirror_misfit_scatters
    if is_known or misfit_m >= most_scatters * scatter_m:
        return []
    rival = mirror_image(hypotheses, centre, azimuth, model != "free")
    log_odds = math.log(TUNING.mirror_odds)
    if model == "wheeled":
        off_line_rad = math.remainder(hypotheses.mean.item(0, YAW) - azimuth, math.pi)
        squared = sigmas**2 + off_line_rad**2 / hypotheses.covariance.item(0, YAW, YAW)
        log_odds = -squared / TUNING.mirror_variances
    if segments.count_crossings(np.array([[here, image]]).view(float), walls)[0]:
        log_odds += math.log(TUNING.stale_share)
    return [Rivals(rival, log_odds, is_assumption=True)] * (log_odds > TUNING.least_log_odds)
