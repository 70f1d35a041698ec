"""Which frames on TF are the base, the antenna and the tags, for nodes and replays alike."""

import collections
import contextlib
import dataclasses
import re
from collections.abc import Callable
from typing import NamedTuple

from mpc_localization.errors import InputError
from mpc_localization.io.messages.common import ANTENNA_FRAME, BASE_FRAME, frame_name
from mpc_localization.io.messages.mounting import frame_of
from mpc_localization.io.messages.tf_buffer import TransformBuffer, TransformUnavailable
from mpc_localization.io.tags import listed
from mpc_localization.radio import Range, Tdoa

_SURELY_A_TAG = re.compile(r"uwb|dwm|linktrack", re.I)
_PERHAPS_A_TAG = re.compile(r"uwb|dwm|linktrack|antenna|(?<![a-z])tag", re.I)
_MOST_NAMES = 4096  # of tags, and of anchors


class Layout(NamedTuple):
    """The frames as far as TF has told them.

    Attributes:
        antenna: empty if TF has none.
        tags: the frame of each tag that can be used, or an empty one for the antenna's. ``None``
            while there is one tag, which is the antenna.
        doubt: why a mounting is missing that the user may have meant to give.
    """

    base: str
    antenna: str
    tags: dict[str, str] | None
    doubt: str


class RobotFrames:
    """Works the ``layout`` out again when TF or the measurements bring a new name."""

    def __init__(
        self,
        buffer: TransformBuffer,
        odom: str,
        base: str,
        named: str,
        log: Callable[[str], object],
    ) -> None:
        self._buffer, self._log = buffer, log
        self._odom, self._given, self._named = map(frame_name, (odom, base, named))
        self._base = self._given
        self._of_clouds = {True: "", False: ""}  # of a radio with anchors, and of a Wi-Fi card
        self._own_frames: dict[str, str] = {}
        self._stated: set[str] = set()
        self._askers: dict[tuple[type, int], str] = {}
        self._has_several = False
        self._logged: set[str] = set()
        self._version: int | None = None

    @property
    def layout(self) -> Layout:
        """As of now."""
        if self._version != self._buffer.version:
            self._version, self._layout = self._buffer.version, self._work_out()
        return self._layout

    def note_cloud(self, frame_id: str, has_anchor: bool) -> None:
        """Snapshots, paths and scans are in their antenna's frame. The first that TF has stays.

        A second antenna's snapshots and paths are refused, as they would pass for the first's.
        """
        frame, kept = frame_name(frame_id), self._of_clouds[has_anchor]
        if frame == kept:
            return
        if not (kept and self._are_joined(self.layout.base, kept)):
            self._of_clouds[has_anchor], self._version = frame, None
        elif has_anchor and not self._named and self._is_on_base(frame):
            raise InputError(
                f"it is of a second antenna, {frame[:80]!r}; only ranges and TDoA may have several"
            )

    def tagged(self, reading: Range | Tdoa, frame_id: str = "", source: str = "") -> Range | Tdoa:
        """The reading, named after its frame or else its source if it states no tag.

        That frame may as well be the anchor's or the map's. So such names are two tags only
        if TF has both on the base, or if one anchor answers both.
        """
        frame = frame_name(frame_id)
        tag = reading.tag or frame or source
        if tag not in self._own_frames and len(self._own_frames) < _MOST_NAMES:
            self._own_frames[tag], self._version = frame, None
            self._stated.update([tag] if reading.tag else [])
        link = type(reading), reading.reference if isinstance(reading, Tdoa) else reading.anchor
        if len(self._askers) < _MOST_NAMES and self._askers.setdefault(link, tag) != tag:
            self._has_several, self._version = True, self._version if self._has_several else None
        return reading if reading.tag == tag else dataclasses.replace(reading, tag=tag)

    def _work_out(self) -> Layout:
        self._base = base = self._find_base()
        sharers, placed = collections.Counter(self._own_frames.values()), {}
        for tag, own in self._own_frames.items():
            frames = frame_of(tag), tag, own if sharers[own] == 1 else ""
            if frame := next(filter(self._is_on_base, frames), ""):
                placed[tag] = frame
        if not (self._has_several or len(self._stated) > 1 or len(set(placed.values())) > 1):
            antenna = self._find_antenna(*placed.values())
            return Layout(base, antenna, None, "" if antenna else self._doubt())
        for tag in self._own_frames if self._named else ():
            if self._named in (tag, frame_of(tag), placed.get(tag)):
                return Layout(base, placed.get(tag, ""), {tag: ""}, "")
        doubt = ""
        if lost := self._own_frames.keys() - placed.keys():
            doubt = (
                f"there are several tags, and those that TF does not place on {base!r} are not "
                f"used: {listed(lost)}; give each a frame, such as {frame_of(min(lost))!r}, or "
                "choose one with antenna_frame_id"
            )
        antennas = filter(self._is_joined, (self._named, *self._of_clouds.values(), ANTENNA_FRAME))
        return Layout(base, next(antennas, ""), placed, doubt)

    def _find_base(self) -> str:
        """Many robots lack the default frame, and have ``base_link`` or another below ``odom``."""
        given, buffer = self._given, self._buffer
        if given != BASE_FRAME or (given != self._odom and self._are_joined(given, self._odom)):
            return given
        others = ["base_link"] if buffer.has("base_link") else buffer.children(self._odom)
        if len(others) != 1 or self._are_joined(given, others[0]):
            return given
        self._log_once(f"TF has no {given!r}, so {others[0]!r} is the base; see base_frame_id")
        return others[0]

    def _find_antenna(self, *of_ranges: str) -> str:
        """The user's frame, the measurements' own, ``antenna``, or the one whose name says UWB."""
        of_paths, of_scans = self._of_clouds.values()
        # A Wi-Fi card's place hardly matters beside a tag's.
        own = of_paths or ("" if self._own_frames else of_scans)
        frames = [self._named] if self._named else [own, *of_ranges, ANTENNA_FRAME]
        found = next(filter(self._is_joined, frames), "")
        if found or self._named or own or len(tags := self._on_base(_SURELY_A_TAG)) != 1:
            return found
        self._log_once(f"the frame {tags[0]!r} is taken for the antenna's; see antenna_frame_id")
        return tags[0]

    def _doubt(self) -> str:
        if self._named:
            return f"antenna_frame_id is {self._named!r}, but TF does not join it to {self._base!r}"
        if frames := self._on_base(_PERHAPS_A_TAG):
            names = " or ".join(map(repr, frames[:4]))
            return f"TF has no frame {ANTENNA_FRAME!r}: if {names} is the tag, set antenna_frame_id"
        tag_like = (each for each in self._buffer.frames() if _SURELY_A_TAG.search(each))
        if not self._buffer.has(self._base) and (frame := next(tag_like, "")):
            return f"TF has {frame!r} but no {self._base!r}: set base_frame_id to use its mounting"
        return ""

    def _log_once(self, sentence: str) -> None:
        if sentence not in self._logged:
            self._logged.add(sentence)
            self._log(sentence)

    def _on_base(self, pattern: re.Pattern[str]) -> list[str]:
        """A namespace before the name does not count."""
        named = (each for each in self._buffer.frames() if pattern.search(each.rpartition("/")[2]))
        return sorted(filter(self._is_on_base, named))

    def _are_joined(self, one: str, other: str) -> bool:
        with contextlib.suppress(TransformUnavailable):
            self._buffer.moving_frames(one, other)
            return True
        return False

    def _is_joined(self, frame: str) -> bool:
        return bool(frame) and self._are_joined(self._base, frame)

    def _is_on_base(self, frame: str) -> bool:
        """Below the base in the tree, or fixed to it, as a sibling may be."""
        buffer, base = self._buffer, self._base
        if not self._is_joined(frame) or frame == base:
            return False
        return buffer.descends(frame, base) or not buffer.moving_frames(base, frame)
