"""What passes between the sensors and their compiled update."""

import math
from dataclasses import dataclass

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Anchor

HEIGHT, SCALE, OFFSET, OWN_OFFSET, BIAS, ANCHOR_X, ANCHOR_Y = range(7)
FRESH_S = 1.0  # how old a reading may be and count, unless the radio is slower


@dataclass(eq=False, slots=True)
class Link:
    """Between one tag and one anchor.

    Attributes:
        numbers: of its parameters, from ``HEIGHT`` to ``ANCHOR_Y``.
        column: its first in the hypotheses' memory.
        range_m, heard_s: its last reading, which counts for ``lasts_s``.
        parked: how often it has been read since the wheels came to rest.
        uncounted: the stretches of its way that are not yet in the share of blocked links.
        kind, error_m: of its last update, under the best hypothesis.
        lasting_m: the part of that error that is no noise or outlier.
        bias_sample: the bias's variance before any reading, and what its last place has shown.
        held_m: the distance by which the scale is judged.
    """

    anchor: Anchor
    place: complex
    numbers: IntArray
    column: int
    range_m: float = math.nan
    heard_s: float = -math.inf
    lasts_s: float = FRESH_S
    repeats: int = 0
    used_s: float = -math.inf
    used_at_m: float = -math.inf
    parked: int = 0
    kind: int = 0
    error_m: float = 0.0
    lasting_m: float = 0.0
    uncounted: float = 0.0
    bias_sample: tuple[float, float, float] = 0.0, 0.0, 0.0
    held_m: float = math.inf

    def is_fresh(self, time_s: float) -> bool:
        return time_s - self.heard_s <= self.lasts_s


@dataclass(slots=True)
class Reading:
    """A range, with all that its update needs.

    Attributes:
        range_m: less the site's offset and any assumed excess.
        anchor: its position, lowered by the antenna's height.
        slots: of the link's parameters.
        column: the first of its link in the hypotheses' memory.
        kinds: (B,) of its link, as ``Links.kinds`` gives them.
        noise_m, bias_m, scatter_m: deviations of white noise, of this bias, and of a usual error.
        grazing_m: the excess that is assumed, as links of this kind are often blocked.
        gone_m, since_s: since the link's last reading.
        trust: the share of the correction that is made.
        lag_m: what is added to the distance where the scale is judged by it.
        most_offset_m: the limit of the offsets.
        holds_offset: whether the offset is allowed for, but not learnt.
        centre: of the anchors, if all lie to one side of a platform without odometry.
        is_free: whether the velocity is along the map's axes.
        sets_offset: whether the offset is new, and is whatever this reading makes it.
    """

    range_m: float
    anchor: tuple[float, float, float]
    slots: IntArray
    column: int
    kinds: IntArray
    noise_m: float
    bias_m: float
    scatter_m: float
    grazing_m: float
    gone_m: float
    since_s: float
    trust: float
    lag_m: float
    most_offset_m: float
    holds_offset: bool
    centre: complex | None
    is_free: bool
    sets_offset: bool = False


@dataclass(slots=True)
class Outcome:
    """A reading under B hypotheses.

    Attributes:
        log_likelihood: (B,) tempered.
        causes: (B, 6) probability that it is direct, late, wild either way, blocked or short.
        innovation_m: the reading less the first hypothesis's prediction.
        error_m: the same without the bias in that prediction.
    """

    log_likelihood: FloatArray
    causes: FloatArray
    innovation_m: float
    error_m: float
