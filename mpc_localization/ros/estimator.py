"""The node that finds the multipath components in each snapshot."""

import collections
import functools
import statistics
import time

from sensor_msgs.msg import PointCloud2

from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.io.messages import SnapshotUnpacker, pack_paths, topics
from mpc_localization.io.messages.common import stamp_of
from mpc_localization.localization.sequencer import JUMP_S
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.diagnostics import Health
from mpc_localization.ros.worker import Worker

# Older paths would miss the localizer's reorder window anyway.
_SHED_AFTER_S = 0.2
# Enough for every anchor in reach at one stamp, and no more: a snapshot can take megabytes.
_BACKLOG = 64
_STAMPS_KEPT = 5  # their median is the time, so that one stray stamp resets nothing


class EstimatorNode(BaseNode):
    """``snapshots`` in, ``paths`` out, under the snapshot's own header."""

    def __init__(self) -> None:
        super().__init__("mpc_estimator")
        self._estimator = create_estimator(self.declare_settings(EstimatorSettings))
        self._unpack = SnapshotUnpacker()
        self._stamps: collections.deque[float] = collections.deque([0.0], _STAMPS_KEPT)
        self._clock_s = 0.0
        self._figures: dict[str, float] = {"snapshots": 0}
        self._paths = self.create_publisher(PointCloud2, topics.PATHS, qos.DEPTH)
        self._worker = Worker(self, _BACKLOG, _SHED_AFTER_S)
        self.listen(PointCloud2, topics.SNAPSHOTS, self._queue, _BACKLOG)

    def health(self) -> Health:
        figures = dict(self._figures)
        return Health("running" if figures["snapshots"] else "waiting for snapshots", figures)

    def close(self) -> None:
        self._worker.close()

    def _queue(self, message: PointCloud2) -> None:
        work = functools.partial(self.guarded(topics.SNAPSHOTS, self._estimate), message)
        self._worker.submit(work, stamp_of(message))

    def _time_went_back(self, stamp_s: float) -> bool:
        clock_s, self._clock_s = self._clock_s, self.now_s()
        if self._clock_s < clock_s - JUMP_S:
            self._stamps.extend([stamp_s] * _STAMPS_KEPT)
            return True
        before_s = statistics.median_low(self._stamps)
        self._stamps.append(stamp_s)
        return statistics.median_low(self._stamps) < before_s - JUMP_S

    def _estimate(self, message: PointCloud2) -> None:
        began_s = time.perf_counter()
        snapshot = self._unpack(message)
        if self._time_went_back(snapshot.time_s):
            self._estimator.reset()
        paths = self._estimator.estimate(snapshot)
        answer = pack_paths(paths)
        answer.header = message.header
        self._paths.publish(answer)
        self._figures = {
            "snapshots": self._figures["snapshots"] + 1,
            "paths": len(paths),
            "estimate_ms": 1e3 * (time.perf_counter() - began_s),
        }
