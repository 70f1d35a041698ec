"""The localizer as a lifecycle node, with AMCL's topics, services and parameters."""

import dataclasses
import functools
import importlib.util
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import String
from std_srvs.srv import Empty

from mpc_localization.errors import InputError
from mpc_localization.io.kinds import KINDS, SNAPSHOTS, Kind
from mpc_localization.io.messages import topics, unpack_pose
from mpc_localization.io.messages.common import frame_name, ros_type
from mpc_localization.io.site_file import parse_site
from mpc_localization.io.yaml_file import parse_yaml
from mpc_localization.localization.checks import start_covariance
from mpc_localization.ros import parameters
from mpc_localization.ros.diagnostics import Health
from mpc_localization.ros.localizer.configuration import GROUPS, read_configuration
from mpc_localization.ros.localizer.engine import Engine
from mpc_localization.ros.localizer.inputs import Callbacks, Inputs, Step
from mpc_localization.ros.localizer.lifecycle import ManagedNode
from mpc_localization.ros.localizer.outputs import Outputs
from mpc_localization.ros.localizer.session import Start
from mpc_localization.ros.pacing import Progress
from mpc_localization.ros.settings import InitialPoseSettings, LocalizerNodeSettings
from mpc_localization.ros.worker import Job, Worker

_BACKLOG, _SHED_AFTER_S = 10_000, 0.5
_CHORES_EVERY_S = 0.2
# Setting these on a running node leaves the filter, and all that it has learnt, alone.
_KEEP_THE_FILTER = {
    "autostart",
    "reorder_window_s",
    "tf_broadcast",
    "transform_tolerance",
    "set_initial_pose",
    "always_reset_initial_pose",
    *InitialPoseSettings().values(),
}


class LocalizerNode(ManagedNode):
    """Takes any mix of paths, ranges, RSSI, odometry and headings.

    The node's own thread only listens and answers. The localizer lives in the worker's thread.
    """

    def __init__(self, name: str = "mpc_localizer", rssi_only: bool = False) -> None:
        super().__init__(name)
        self._rssi_only = rssi_only
        self.manage_settings(GROUPS)
        settings = parameters.current(self, LocalizerNodeSettings)

        self._outputs = Outputs(self, settings, gives_way=rssi_only)
        self._engine = Engine(self, self._outputs, rssi_only)
        self._worker = Worker(self, _BACKLOG, _SHED_AFTER_S)
        self._progress = Progress(self)
        self._has_motion = False
        kinds = [kind for kind in KINDS if kind is not SNAPSHOTS]  # the estimator takes those
        self._inputs = Inputs(
            self,
            [kind for kind in kinds if not (rssi_only and kind.anchors)],
            settings,
            Callbacks(
                steps=self._queue_steps,
                restart=lambda: self._later(self._engine.restart),
                arrival=self._report_arrival,
                transform=self._outputs.note_transform,
                is_awaited=self._progress.is_wanted,
            ),
        )
        self._listen_for_site()
        self._listen_for_requests()
        self.about_every(_CHORES_EVERY_S, self._queue_chores)
        self.about_every(
            self.diagnostics_period_s / 2, lambda: self._later(self._engine.refresh_health)
        )
        if settings.autostart:
            self.start_alone()

    def configure(self, values: dict[str, object]) -> None:
        self._configuration = configuration = read_configuration(values, self._rssi_only)
        self._outputs.settings = configuration.node
        self._inputs.configure(configuration.node)
        self._later(self._engine.configure, configuration)

    def reconfigure(self, values: dict[str, object], changed: set[str]) -> None:
        if "site" in changed:  # the file is read again, also under the same name
            configuration = read_configuration(values, self._rssi_only)
        else:
            configuration = self._configuration.with_values(values)
        needs_filter = not changed <= _KEEP_THE_FILTER
        self._configuration, self._outputs.settings = configuration, configuration.node
        if needs_filter or "reorder_window_s" in changed:
            self._inputs.configure(configuration.node)
        if needs_filter:
            self._later(self._engine.reconfigure, configuration)

    def set_active(self, is_active: bool) -> None:
        self._outputs.is_open = is_active
        self._later(self._engine.set_active, is_active)

    def clean_up(self) -> None:
        if self._outputs.settings.always_reset_initial_pose:
            self._later(self._engine.forget_pose)

    def health(self) -> Health:
        if not self._outputs.is_open:
            return self.idle_health()
        health = self._engine.health
        warnings = (*health.warnings, *self._inputs.warnings(), *self._outputs.warnings())
        values = {**health.values, "backlog": len(self._worker)}
        return dataclasses.replace(health, values=values, warnings=warnings)

    def is_busy(self) -> bool:
        return self._inputs.is_flowing()

    def close(self) -> None:
        super().close()
        self._worker.close()

    def _later(self, work: Callable[..., None], *arguments: object) -> None:
        guarded = self.guarded("localizer", lambda given: work(*given))
        self._worker.submit(functools.partial(guarded, arguments))

    def _queue_steps(self, steps: list[Step]) -> None:
        take, now_s = self.guarded("measurement", self._engine.take), self.now_s()
        # Odometry is cheap, and never shed: it carries the pose over what is.
        jobs = [Job(functools.partial(take, s), now_s if s.is_radio else None) for s in steps]
        self._worker.submit_all([*jobs, Job(self._end_batch, None)])

    def _end_batch(self) -> None:
        self.guarded("localizer", self._engine.end_batch)(len(self._worker) < 3)

    def _queue_chores(self) -> None:
        if self._engine.has_chores:
            self._later(self._engine.do_chores)

    def _report_arrival(self, kind: Kind, time_s: float) -> None:
        """Reports go through the worker's queue, so that they tell how far it has come."""
        self._has_motion |= not kind.is_radio
        if self._progress.is_wanted():
            if kind.is_radio:
                self._later(self._progress.heard, kind.topic, time_s)
            if not (kind.is_radio and self._has_motion):
                self._later(self._progress.done, time_s)

    def _listen_for_site(self) -> None:
        def take_site(message: String) -> None:
            self._later(self._engine.take_site, parse_site(parse_yaml(message.data, "the site")))

        def take_map(message: OccupancyGrid) -> None:
            self._later(self._engine.take_map, message)

        self.listen_latched(String, topics.SITE, take_site)
        self.listen_latched(OccupancyGrid, topics.MAP, take_map)

    def _listen_for_requests(self) -> None:
        def serve(kind: type, name: str, action: Callable[[Any], None]) -> None:
            def answer(request: Any, response: Any) -> Any:
                self.guarded(name, action)(request)
                return response

            self.create_service(kind, name, answer)

        engine = self._engine
        take = self._take_initial_pose
        self.listen(PoseWithCovarianceStamped, topics.INITIAL_POSE, take, 10, eager=True)
        serve(Empty, "reinitialize_global_localization", lambda _: self._later(engine.forget_pose))
        serve(Empty, "request_nomotion_update", lambda _: self._later(engine.ask_for_pose))
        if importlib.util.find_spec("nav2_msgs"):
            kind = ros_type("nav2_msgs/srv/SetInitialPose")
            serve(kind, "set_initial_pose", lambda request: self._take_initial_pose(request.pose))

    def _take_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        frame, wanted = (
            frame_name(message.header.frame_id),
            self._outputs.settings.frames.global_frame_id,
        )
        if frame != wanted:
            raise InputError(f"ignored, because its frame is {frame[:80]!r} and not {wanted!r}")
        _, pose, covariance = unpack_pose(message)
        start_covariance(pose, covariance)  # refuses now what the localizer would refuse later
        self._later(self._engine.set_pose, Start(pose, covariance))


class WifiLocalizerNode(LocalizerNode):
    """Fuses RSSI with odometry. It leaves the transform to another localizer, if one runs."""

    def __init__(self) -> None:
        super().__init__("wifi_localizer", rssi_only=True)
