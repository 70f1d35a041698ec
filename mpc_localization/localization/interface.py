"""What every localizer takes and gives."""

import enum
from dataclasses import dataclass, field
from typing import Protocol

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Pose
from mpc_localization.geometry.rays import Rays
from mpc_localization.recording import Measurement


class Integrity(enum.Enum):
    """How far the pose can be trusted."""

    INITIALISING = "initialising"
    TRACKING = "tracking"
    DEGRADED = "degraded"
    LOST = "lost"


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    """The base's pose in the map frame, with the (3, 3) covariance of x, y and yaw.

    ``alternatives`` lists other poses that fit about as well, each with its probability.
    ``z_m`` is the base's height; it and its variance are zero unless the height is free.
    """

    time_s: float
    pose: Pose
    covariance: FloatArray
    integrity: Integrity
    alternatives: tuple[tuple[Pose, float], ...] = ()
    z_m: float = 0.0
    z_variance: float = 0.0


@dataclass(frozen=True, eq=False)
class AnchorView:
    """What became of each ray that was expected from one anchor at its last update."""

    time_s: float
    rays: Rays
    associated: BoolArray
    in_view: BoolArray


@dataclass(frozen=True)
class Status:
    """For diagnostics and summaries: named figures, and sentences on what looks wrong.

    ``errors`` repeats those of the ``warnings`` that leave no pose of any use.
    """

    integrity: Integrity
    values: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    errors: tuple[str, ...] = ()


class Localizer(Protocol):
    """Turns any mix of measurements, given in time order, into poses.

    The same measurements give the same poses, whenever ``status`` and ``views`` are asked.
    """

    def update(self, measurement: Measurement) -> PoseEstimate | None:
        """The pose at the measurement's stamp, or ``None`` before the first fix.

        A measurement that cannot be used (not finite, out of order, from an anchor that the
        site lacks) raises ``InputError`` and leaves the state as it was.
        """
        ...

    def set_pose(self, pose: Pose, covariance: FloatArray | None = None) -> None:
        """Start from ``pose`` at the next measurement; a missing or zero covariance is widened."""
        ...

    def reset(self) -> None:
        """Forget the pose and the time, and search the whole site."""
        ...

    def status(self) -> Status:
        """The integrity state and what has been learnt so far."""
        ...

    def views(self) -> list[AnchorView]:
        """The last association for each anchor, for display."""
        ...
