"""Which frame on TF is the antenna's. Nodes and replays share this rule."""

import contextlib
import re
from collections.abc import Callable

from mpc_localization.io.messages.common import ANTENNA_FRAME, frame_name
from mpc_localization.io.messages.tf_buffer import TransformBuffer, TransformUnavailable

_SURELY_A_TAG = re.compile(r"uwb|dwm|linktrack", re.I)
_PERHAPS_A_TAG = re.compile(r"uwb|dwm|linktrack|antenna|(?<![a-z])tag", re.I)


class AntennaFrame:
    """The frame that the user names, the measurements' own, or ``antenna``, in this order.

    Failing those, it is the robot's one frame whose name says UWB, and that is logged.
    """

    def __init__(self, base: str, named: str, log: Callable[[str], object]) -> None:
        self._base, self._named, self._log = frame_name(base), frame_name(named), log
        self._of_clouds = self._of_ranges = ""
        self._logged: set[str] = set()

    def note_cloud(self, frame_id: str, buffer: TransformBuffer) -> None:
        """Snapshots, paths and scans are in the antenna's frame. The first that TF has stays."""
        if not self._is_joined(self._of_clouds, buffer):
            self._of_clouds = frame_name(frame_id)

    def note_range(self, frame_id: str, buffer: TransformBuffer) -> None:
        """A range may be in the tag's frame, but as well in the anchor's or the map's."""
        if not self._of_ranges and self._is_on_base(frame := frame_name(frame_id), buffer):
            self._of_ranges = frame

    def find(self, buffer: TransformBuffer) -> str | None:
        """The frame, if TF joins it to the base."""
        for frame in [self._named] if self._named else [self._of_clouds, self._of_ranges]:
            if self._is_joined(frame, buffer):
                return frame
        if self._named:
            return None
        if self._is_joined(ANTENNA_FRAME, buffer):
            return ANTENNA_FRAME
        if self._of_clouds:  # the radio, which may be a Wi-Fi card, has said what it is called
            return None
        tags = self._on_base(_SURELY_A_TAG, buffer)
        if len(tags) != 1:
            return None
        self._log_once(f"the frame {tags[0]!r} is taken for the antenna's; see antenna_frame_id")
        return tags[0]

    def doubt(self, buffer: TransformBuffer) -> str:
        """Why the mounting may be missing although the user has given it; else nothing."""
        if self.find(buffer):
            return ""
        if self._named:
            return f"antenna_frame_id is {self._named!r}, but TF does not join it to {self._base!r}"
        if frames := self._on_base(_PERHAPS_A_TAG, buffer):
            listed = " or ".join(map(repr, frames[:4]))
            return (
                f"TF has no frame {ANTENNA_FRAME!r}: if {listed} is the tag, set antenna_frame_id"
            )
        return ""

    def _log_once(self, sentence: str) -> None:
        if sentence not in self._logged:
            self._logged.add(sentence)
            self._log(sentence)

    def _on_base(self, pattern: re.Pattern[str], buffer: TransformBuffer) -> list[str]:
        """A namespace before the name does not count."""
        named = [frame for frame in buffer.frames() if pattern.search(frame.rpartition("/")[2])]
        return sorted(frame for frame in named if self._is_on_base(frame, buffer))

    def _is_joined(self, frame: str, buffer: TransformBuffer) -> bool:
        with contextlib.suppress(TransformUnavailable):
            buffer.moving_frames(self._base, frame)
            return bool(frame)
        return False

    def _is_on_base(self, frame: str, buffer: TransformBuffer) -> bool:
        """Below the base in the tree, or fixed to it, as a sibling may be."""
        if not self._is_joined(frame, buffer) or frame == self._base:
            return False
        return buffer.descends(frame, self._base) or not buffer.moving_frames(self._base, frame)
