"""The node that follows paths over time."""

import math
from collections import Counter

from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker

from mpc_localization.errors import InputError
from mpc_localization.io.messages import pack_paths, topics, unpack_paths
from mpc_localization.radio import NO_TRACK, Paths
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.diagnostics import Health
from mpc_localization.ros.markers.shapes import MarkerOutput
from mpc_localization.ros.markers.tracks import track_markers
from mpc_localization.tracking import Tracker, TrackerSettings
from mpc_localization.tracking.features import track_ids

MARKERS = "markers/tracks"
# This many late snapshots of an anchor in a row mean that the clock has jumped back.
_LATE_BEFORE_RESET = 3
# An anchor's tracks are no longer drawn or counted once it has been silent for this long.
_SHOWN_S = 2.0


class TrackerNode(BaseNode):
    """``paths`` in; ``tracks`` and their markers out, in the frame of the paths."""

    def __init__(self) -> None:
        super().__init__("mpc_tracker")
        self._tracker = Tracker(self.declare_settings(TrackerSettings), live=True)
        self._last_s: dict[int, float] = {}
        self._late: Counter[int] = Counter()
        self._shown: dict[int, Paths] = {}
        self._snapshots = 0
        self._tracks = self.create_publisher(PointCloud2, topics.TRACKS, qos.DEPTH)
        self._markers = MarkerOutput(self, MARKERS)
        self.listen(PointCloud2, topics.PATHS, self._track)

    def health(self) -> Health:
        tracks = sum(int((track_ids(paths) != NO_TRACK).sum()) for paths in self._shown.values())
        figures: dict[str, float] = {"snapshots": self._snapshots, "tracks": tracks}
        return Health("running" if self._snapshots else "waiting for paths", figures)

    def _track(self, message: PointCloud2) -> None:
        paths = unpack_paths(message)
        self._check_time(paths)
        for tracked in self._tracker.update(paths):
            if self._tracks.get_subscription_count():
                self._tracks.publish(pack_paths(tracked, message.header.frame_id))
            self._shown[tracked.anchor] = tracked
        self._snapshots += 1
        self._shown = {
            anchor: shown
            for anchor, shown in self._shown.items()
            if abs(paths.time_s - shown.time_s) < _SHOWN_S
        }
        if self._markers.is_due():
            self._draw(message.header.frame_id)

    def _check_time(self, paths: Paths) -> None:
        if paths.time_s < self._last_s.get(paths.anchor, -math.inf):
            self._late[paths.anchor] += 1
            if self._late[paths.anchor] < _LATE_BEFORE_RESET:
                raise InputError("paths came after later ones of their anchor")
            self.problems.report("resets", "the clock jumped back, so all tracks start anew")
            self._tracker.reset()
            self._last_s.clear()
            self._late.clear()
        self._late[paths.anchor] = 0
        self._last_s[paths.anchor] = paths.time_s

    def _draw(self, frame_id: str) -> None:
        markers = [marker for paths in self._shown.values() for marker in track_markers(paths)]
        self._markers.publish([Marker(action=Marker.DELETEALL), *markers], frame_id)
