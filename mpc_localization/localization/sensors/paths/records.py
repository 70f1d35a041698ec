"""What the steps of an update hand on to one another.

Shapes: B hypotheses, D observed quantities, K rays, M paths, N state entries, Q errors of the plan
that a ray depends on.
"""

from typing import NamedTuple

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry import Anchor
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.paths.sounding import Sounding


class Detections(NamedTuple):
    """A sounding with what the channel model says of its paths.

    Attributes:
        variance: (D, M) of the measured values.
        clutter: (M,) intensity at each path: per metre, and per dB if there are gains.
        floor_db: (M,) the gain at which a path there would have no strength.
        chance: log likelihood of the paths if they had nothing to do with the pose, over that of
            clutter alone. A wrong pose explains some paths too, so this is the bar to clear.
    """

    sounding: Sounding
    variance: FloatArray
    clutter: FloatArray
    floor_db: FloatArray
    chance: float
    resolution_m: float


class RayFacts(NamedTuple):
    """A row for each ray that any hypothesis has expected so far.

    Attributes:
        image: (..., 5) as in ``models.paths``.
        jacobian: (..., 5, Q) of the image.
        parameters: (..., Q) the numbers of those errors.
        bounced, passed: (..., n) the walls that it meets, each by its first face, padded with -1.
        bounces: (..., 2) how often it meets a wall, and the floor or ceiling.
        variance: that its course adds to its length.
        is_direct: whether it meets no surface at all.
        record: (..., 2) how often it was found of late, and was due.
    """

    image: FloatArray
    jacobian: FloatArray
    parameters: IntArray
    bounced: IntArray
    passed: IntArray
    bounces: IntArray
    variance: FloatArray
    is_direct: BoolArray
    record: FloatArray


class RayList(NamedTuple):
    """The K rays that are expected from one anchor around one place.

    Attributes:
        rows: of the ``RayFacts``.
        presence: 1 for a ray that is seen all around, less near a shadow's edge.
        is_direct_clear: whether no wall stands in the direct way, or near it.
        parameters: (K, Q) those of the facts.
    """

    rows: IntArray
    presence: FloatArray
    is_direct_clear: bool
    parameters: IntArray


class Link(NamedTuple):
    """The two ends of the rays, and the slots of their errors in the state.

    Attributes:
        jitter: what all lengths of this snapshot share.
        height, yaw: of the antenna and of the anchor.
        place: the anchor's x and y.
        scales, offsets: of all lengths.
        plan: for each hypothesis, the (K, Q) slots of its rays' errors.
    """

    anchor: Anchor
    mounting: Mounting
    jitter: int
    height: int
    yaw: int
    place: IntArray
    scales: IntArray
    offsets: IntArray
    plan: list[IntArray]


class Shares(NamedTuple):
    """How much of a snapshot a hypothesis takes in. A newborn one takes all.

    Attributes:
        trust: the share of the information that is new.
        echo: the share of that, for an echo.
        caution: against a ray holding on to a false partner.
    """

    trust: float
    echo: float
    caution: float


class Outcome(NamedTuple):
    """What a snapshot did to the hypotheses.

    Attributes:
        evidence: (B,) log likelihood over that of paths that have nothing to do with the pose.
        is_excused: (B,) whether walls may have kept all expected rays away.
        found: the rows of the best one's rays that were among the paths.
        is_telling: whether any of its rays was due or found.
        support: the number found, with a clear direct one twice, as clutter does not come first.
    """

    evidence: FloatArray
    is_excused: BoolArray
    found: list[int]
    is_telling: bool
    support: float
