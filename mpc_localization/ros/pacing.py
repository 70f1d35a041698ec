"""Keeps a simulator or a player from outrunning the nodes behind it.

The nodes report on the ``progress`` topic, and only while someone listens there. Each report is a
``std_msgs/Header`` whose ``frame_id`` is one of:

    done NODE     the node has handled the robot's motion up to the stamp
    sent TOPIC    a measurement with the stamp was published on TOPIC
    heard TOPIC   the localizer has taken that measurement in
"""

import collections
import math
import time
from collections.abc import Callable

from std_msgs.msg import Header

from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import pack_header
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode

PROGRESS = "progress"
START_S = 1.0  # of simulated time; to ROS, a stamp of zero means "none"
RUN_OUT_S = 1.0  # of clock after the end, so that the localizer lets go of what it holds

# Less than the age at which the estimator sheds a snapshot.
_LEAD_S = 0.15
_REPORT_EVERY_S = 0.045
_NAMELESS = "_NODE_NAME_UNKNOWN_"  # DDS has found a publisher, but not yet its node
_PATIENCE_S = 30.0  # of wall time; then whoever holds the run up is taken for dead
_ROUNDING_S = 1e-6


class Progress:
    """The reporting side."""

    def __init__(self, node: BaseNode) -> None:
        self._name = node.get_name()
        self._publisher = node.create_publisher(Header, PROGRESS, qos.DEPTH)
        self._done_s = -math.inf

    def is_wanted(self) -> bool:
        """Whether anyone listens."""
        return self._publisher.get_subscription_count() > 0

    def done(self, time_s: float) -> None:
        """Report the motion as handled; stamps close to the last report are passed over."""
        if abs(time_s - self._done_s) >= _REPORT_EVERY_S:
            self._done_s = time_s
            self._report(time_s, f"done {self._name}")

    def sent(self, topic: str, time_s: float) -> None:
        """Call before :meth:`done` with the same or a later stamp."""
        self._report(time_s, f"sent {topic}")

    def heard(self, topic: str, time_s: float) -> None:
        """Answer :meth:`sent`."""
        self._report(time_s, f"heard {topic}")

    def _report(self, time_s: float, text: str) -> None:
        if time_s >= 0 and self.is_wanted():
            self._publisher.publish(pack_header(time_s, text))


class InFlight:
    """One topic's measurements that were sent and not yet heard.

    Several can share a stamp, and the two reports of each come in either order.
    """

    def __init__(self) -> None:
        self._balance: collections.Counter[float] = collections.Counter()
        self._heard_s = -math.inf

    def count(self, time_s: float, change: int) -> None:
        """Add 1 for one that was sent, or -1 for one heard, which drops all earlier ones."""
        stamp_s = round(time_s, 6)
        if change < 0 and stamp_s > self._heard_s:
            self._heard_s = stamp_s
            for earlier_s in [known_s for known_s in self._balance if known_s < stamp_s]:
                del self._balance[earlier_s]
        if stamp_s >= self._heard_s:
            self._balance[stamp_s] += change

    def oldest_s(self) -> float | None:
        """The stamp of the first that is still on its way."""
        return min((stamp_s for stamp_s, count in self._balance.items() if count > 0), default=None)


class Pace:
    """The listening side. ``on_progress`` is called after each report."""

    def __init__(self, node: BaseNode, on_progress: Callable[[], None]) -> None:
        self._node, self._on_progress = node, on_progress
        self._done: dict[str, float] = {}
        self._in_flight: dict[str, InFlight] = collections.defaultdict(InFlight)
        self._given_up: set[str] = set()
        self._held_since_s: float | None = None
        self._subscription = node.create_subscription(Header, PROGRESS, self._take, 10 * qos.DEPTH)

    def may_begin(self) -> bool:
        """Whether each reporter has its name, or was given up. One without would be outrun."""
        return not self._is_held_by([_NAMELESS] if _NAMELESS in self._reporters() else [])

    def follows_anyone(self) -> bool:
        """Whether there is a node to hold the run back."""
        return bool(self._done)

    def begin(self, time_s: float) -> None:
        """Follow the nodes that are there now, from the run's first stamp."""
        self._done = dict.fromkeys(self._reporters() - {_NAMELESS}, time_s - 2 * _REPORT_EVERY_S)
        self._in_flight.clear()

    def sent(self, topic: str, time_s: float) -> None:
        """Expect the localizer to report this measurement."""
        topic = topics.PATHS if topic == topics.SNAPSHOTS else topic  # through the estimator
        if topic not in self._given_up:
            self._in_flight[topic].count(time_s, 1)

    def allows(self, last_s: float, next_s: float) -> bool:
        """Whether the run may go on from ``last_s``; for an infinite ``next_s``, may end."""
        pending = {name: s for name, s in self._done.items() if last_s - s >= _REPORT_EVERY_S}
        pending |= {topic: s for topic, sent in self._in_flight.items() if (s := sent.oldest_s())}
        behind = [
            name for name, since_s in pending.items() if next_s - since_s > _LEAD_S + _ROUNDING_S
        ]
        return not self._is_held_by(behind)

    def _is_held_by(self, names: list[str]) -> bool:
        if names:
            self._held_since_s = self._held_since_s or time.monotonic()
            if time.monotonic() - self._held_since_s <= _PATIENCE_S:
                return True
            self._give_up(names)
        self._held_since_s = None
        return False

    def _reporters(self) -> set[str]:
        found = self._node.get_publishers_info_by_topic(self._subscription.topic_name)
        return {publisher.node_name for publisher in found}

    def _give_up(self, names: list[str]) -> None:
        self._node.problems.report("unpaced", f"no longer waiting for {', '.join(names)}")
        self._given_up.update(names)
        for name in names:
            self._done.pop(name, None)
            self._in_flight.pop(name, None)

    def _take(self, report: Header) -> None:
        verb, _, name = report.frame_id.partition(" ")
        time_s = report.stamp.sec + report.stamp.nanosec / 1e9
        if verb == "done":
            self._done[name] = time_s
        elif verb == "sent":
            self.sent(name, time_s)
        elif verb == "heard":
            self._given_up.discard(name)
            self._in_flight[name].count(time_s, -1)
        self._on_progress()
