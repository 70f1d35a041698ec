"""A simulation's nodes as processes of their own, with one more node that watches them."""

import contextlib
import functools
import math
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from visualization_msgs.msg import MarkerArray

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import MpcLocalizationError
from mpc_localization.geometry import Pose
from mpc_localization.io.kinds import KINDS
from mpc_localization.io.messages import topics, unpack_pose, unpack_truth
from mpc_localization.io.messages.common import ros_type
from mpc_localization.ros import local, qos
from mpc_localization.ros.base import DIAGNOSTICS, BaseNode
from mpc_localization.ros.graph import ROBOT, NodeSpec
from mpc_localization.ros.pacing import START_S, Progress
from mpc_localization.ros.process import Spinner, started
from mpc_localization.ros.signals import STOP_SIGNALS

if TYPE_CHECKING:
    from mpc_localization.io.bags import BagWriter

_DEPTH = 10 * qos.DEPTH
_LATCHED = (topics.SITE, topics.TF_STATIC)
_RECORDED = {
    **{kind.topic: kind.message for kind in KINDS},
    **{topic: topics.TYPES[topic] for topic in (topics.TF, topics.TRUTH, topics.POSE, *_LATCHED)},
}
_POLL_S = 0.1
_QUIET_S = 0.3  # longer than the localizer takes to let go of what it holds
_LAST_WORDS_S = 6.0  # longer than any period of diagnostics
_START_TIMEOUT_S = 300.0


class Observer(BaseNode):
    """Keeps the poses, the truth and each node's last diagnostics."""

    def __init__(self) -> None:
        super().__init__("observer")
        self.estimates: list[tuple[float, Pose, FloatArray]] = []
        self.truth: list[tuple[float, Pose]] = []
        self.statuses: dict[str, DiagnosticStatus] = {}
        self.rays: list[FloatArray] = []
        self._progress = Progress(self)
        self._watches_rays = False
        self.listen(PoseWithCovarianceStamped, topics.POSE, self._take_pose, _DEPTH)
        self.listen(PoseStamped, topics.TRUTH, self._take_truth, _DEPTH)
        self.listen(DiagnosticArray, DIAGNOSTICS, self._take_diagnostics)

    @property
    def elapsed_s(self) -> float:
        """Simulated time so far."""
        return self.truth[-1][0] - self.truth[0][0] if self.truth else 0.0

    def record(self, bag: "BagWriter") -> None:
        """Write the localizer's inputs and outputs, and the truth, as they are on the wire."""

        def write(topic: str, data: bytes) -> None:
            bag.write_serialized(topic, _RECORDED[topic], data, START_S + self.elapsed_s)

        for topic in _RECORDED:
            profile = qos.latched() if topic in _LATCHED else _DEPTH
            with contextlib.suppress(ModuleNotFoundError):  # tf2_msgs
                kind, callback = ros_type(_RECORDED[topic]), functools.partial(write, topic)
                self.create_subscription(kind, topic, callback, profile, raw=True)

    def watch_rays(self) -> None:
        """From now on, keep the rays behind the last pose. The localizer then has to draw them."""
        if not self._watches_rays:
            self._watches_rays = True
            self.listen(MarkerArray, "markers/localizer", self._take_markers, 1)

    def _take_pose(self, message: PoseWithCovarianceStamped) -> None:
        self.estimates.append(unpack_pose(message))

    def _take_truth(self, message: PoseStamped) -> None:
        self.truth.append(unpack_truth(message))
        self._progress.done(self.truth[-1][0])

    def _take_diagnostics(self, message: DiagnosticArray) -> None:
        self.statuses.update({status.name.lstrip("/"): status for status in message.status})

    def _take_markers(self, message: MarkerArray) -> None:
        points = [point for m in message.markers if m.ns == "rays" for point in m.points]
        self.rays = list(np.reshape([(p.x, p.y, p.z) for p in points], (-1, 2, 3)))


class LiveRun:
    """Running nodes, and their observer. :func:`live_run` makes one."""

    def __init__(self, spinner: Spinner[Observer], domain: int) -> None:
        self.spinner, self.observer, self.domain = spinner, spinner.node, domain
        self.processes: dict[str, subprocess.Popen] = {}

    def start(
        self, spec: NodeSpec, values: Mapping[str, object], prefix: Sequence[str] = ()
    ) -> None:
        """Start one node, with the user's ``values``; ``prefix`` is a command to run it under."""
        parameters = {"use_sim_time": True, **spec.defaults, **values, **spec.fixed}
        if spec.executable == ROBOT:
            parameters["simulation.wait_for"] = f"{parameters['simulation.wait_for']},observer"
        arguments = local.ros_arguments(parameters, spec.name)
        command = [*prefix, *local.node_command(spec.executable), *arguments]
        # The node inherits the mask, so Ctrl-C cannot reach it while Python is still starting.
        earlier = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            self.processes[spec.name] = local.start(command, self.domain)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, earlier)

    def watch(self, on_poll: Callable[[], None] = lambda: None) -> None:
        """Spin until the robot's run is over, and the last messages are in."""
        began_s = time.monotonic()
        while self.processes[ROBOT].poll() != 0:
            self.spinner.spin_for(_POLL_S)
            on_poll()
            for name, process in self.processes.items():
                if process.poll() is not None and (process.returncode or name != ROBOT):
                    raise MpcLocalizationError(f"{name} ended with status {process.returncode}")
            if not self.observer.truth and time.monotonic() - began_s > _START_TIMEOUT_S:
                raise MpcLocalizationError("the nodes did not find each other over DDS on loopback")
        heard = -math.inf
        while heard < (heard := len(self.observer.estimates) + len(self.observer.truth)):
            self.spinner.spin_for(_QUIET_S)
        self._hear_last_statuses()

    def _hear_last_statuses(self) -> None:
        statuses, until_s = self.observer.statuses, time.monotonic() + _LAST_WORDS_S
        before = {name: statuses.get(name) for name in self.processes if name != ROBOT}
        while any(statuses.get(n) is s for n, s in before.items()) and time.monotonic() < until_s:
            self.spinner.spin_once()


@contextlib.contextmanager
def live_run() -> Iterator[LiveRun]:
    """A domain of its own on loopback. The nodes started in it end with the block."""
    local.keep_on_loopback()
    with local.private_domain() as domain, started(Observer, domain) as spinner:
        run = LiveRun(spinner, domain)
        try:
            yield run
        finally:
            local.stop(list(run.processes.values()))
