"""What passes between the sensor and its compiled update."""

from dataclasses import dataclass

from mpc_localization.arraytypes import FloatArray, IntArray


@dataclass(slots=True)
class Reading:
    """A range, with all that its update needs.

    Attributes:
        range_m: less the site's offset and any assumed excess.
        anchor: its position, lowered by the antenna's height.
        slots: of the height, the scale, the offset, the anchor's offset and its bias.
        column: the first of its link in the hypotheses' memory.
        kinds: (B,) of its link, as ``Links.kinds`` gives them.
        noise_m, bias_m, scatter_m: deviations of white noise, of this bias, and of a usual error.
        gone_m, since_s: since the link's last reading.
        lag_m: what is added to the distance where the scale is judged by it.
        most_offset_m: the limit of the offset.
        holds_offset: whether the offset is allowed for, but not learnt.
        centre: of the anchors, if all lie to one side of a platform without odometry.
        is_free: whether the velocity is along the map's axes.
    """

    range_m: float
    anchor: tuple[float, float, float]
    slots: IntArray
    column: int
    kinds: IntArray
    noise_m: float
    bias_m: float
    scatter_m: float
    gone_m: float
    since_s: float
    lag_m: float
    most_offset_m: float
    holds_offset: bool
    centre: complex | None
    is_free: bool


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
