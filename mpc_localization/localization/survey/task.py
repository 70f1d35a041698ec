"""What a survey is given beside the drive."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpc_localization.geometry import Pose, Site, Trajectory
from mpc_localization.localization.settings import LocalizerSettings

MOST_ANCHORS = 500  # that a survey places
Progress = Callable[[str, float], None]  # the name of a stage, and the share of it that is done


def no_progress(stage: str, share: float) -> None:
    """Show nothing."""


@dataclass(frozen=True, eq=False)
class Task:
    """``site`` is the prior. With ``only_refines``, anchors and walls are not added to its own."""

    site: Site
    settings: LocalizerSettings
    poses: Trajectory | None = None
    poses_are_true: bool = False
    initial_pose: Pose | None = None
    anchor_height_m: float | None = None
    only_refines: bool = False
    on_progress: Progress = no_progress
    anchor_ranges: Sequence[tuple[int, int, float]] = ()
