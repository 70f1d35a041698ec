"""Where the antenna sits, from TF and from parameters. Nodes and replays share this rule."""

import dataclasses
import math
from typing import Any

from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.geometry.pose import Pose
from mpc_localization.io.messages.common import ANTENNA_FRAME
from mpc_localization.io.messages.transforms import Transform
from mpc_localization.io.tags import TagPlaces
from mpc_localization.radio.readings import LeverArm
from mpc_localization.recording import Recording

SAME_PLACE_M, SAME_YAW_DEG = 0.005, 0.5
_DECIMALS = 9  # drops the rounding of a chain of transforms


def frame_of(tag: str) -> str:
    """The frame that we give a tag, and look for first."""
    return f"tag_{tag.removeprefix('tag_')}" if tag else ANTENNA_FRAME


def arm_of(transform: Transform) -> LeverArm:
    """The lever arm of a frame that has this pose in the base frame."""
    x, y, z = (round(value, _DECIMALS) + 0.0 for value in transform.translation)
    return x, y, z


def antenna_of(transform: Transform) -> AntennaSettings:
    """The antenna whose frame has this pose in the base frame; its tilt is not used."""
    values = (*transform.translation, math.degrees(transform.planar().yaw))
    return AntennaSettings(*(round(value, _DECIMALS) + 0.0 for value in values))


def transform_of(antenna: AntennaSettings) -> Transform:
    """The inverse of :func:`antenna_of`."""
    return Transform.from_pose(Pose(antenna.x, antenna.y, math.radians(antenna.yaw_deg)), antenna.z)


def mounted(given: AntennaSettings, found: Transform | AntennaSettings | None) -> AntennaSettings:
    """``given``, with each value that is left at zero taken from what was ``found`` in TF."""
    if found is None:
        return given
    antenna = antenna_of(found) if isinstance(found, Transform) else found
    return dataclasses.replace(
        antenna, **{name: value for name, value in vars(given).items() if value}
    )


class RecordedMountings:
    """A recording's antenna and tags, as transforms from the base to their frames.

    Attributes:
        fixed: those that never move.
    """

    def __init__(self, recording: Recording) -> None:
        places, antenna = TagPlaces(), recording.antenna
        for stream in recording.streams().values():
            if getattr(next(iter(stream)), "mounting", None):
                for _ in places.noted(stream):
                    pass
        self._moving = set(filter(places.moves, places.samples))
        self._turn = transform_of(antenna or AntennaSettings()).rotation
        self.fixed = {ANTENNA_FRAME: transform_of(antenna)} if antenna else {}
        for tag, samples in places.samples.items():
            self.fixed[frame_of(tag)] = Transform(samples[0][1], self._turn)
        for tag in self._moving:
            del self.fixed[frame_of(tag)]

    def moving(self, item: Any) -> dict[str, Transform]:
        """That of this measurement's tag, if it is one that moves."""
        if (tag := getattr(item, "tag", "")) in self._moving and getattr(item, "mounting", None):
            return {frame_of(tag): Transform(item.mounting, self._turn)}
        return {}
