"""All that the localizer node does in its worker thread."""

import dataclasses
import time

from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose, Site
from mpc_localization.geometry.anchor_ids import AnchorMatcher
from mpc_localization.io.anchor_labels import with_site_ids
from mpc_localization.io.messages.common import Message
from mpc_localization.localization import Integrity
from mpc_localization.localization.checks import start_covariance
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.diagnostics import Health
from mpc_localization.ros.localizer.configuration import Configuration
from mpc_localization.ros.localizer.console import Console
from mpc_localization.ros.localizer.inputs import Step
from mpc_localization.ros.localizer.outputs import Outputs
from mpc_localization.ros.localizer.session import Session, Start
from mpc_localization.ros.localizer.sites import SiteSources
from mpc_localization.ros.markers.rays import ray_markers
from mpc_localization.ros.markers.robot import Trail, estimate_markers
from mpc_localization.ros.markers.shapes import MarkerOutput
from mpc_localization.ros.markers.site import site_markers

_ANSWER_WITHIN_S = 1.0  # of wall time: Nav2's commander asks again after that
_NO_SITE = Health("no site: set the parameter 'site' to a site file", failed=True)


class Engine:
    """Only ``health`` and ``has_chores`` may be read from another thread."""

    def __init__(self, node: BaseNode, outputs: Outputs, rssi_only: bool) -> None:
        self.health = _NO_SITE
        self._node, self._outputs, self._rssi_only = node, outputs, rssi_only
        self._session, self._sources = Session(), SiteSources()
        self._site_markers = MarkerOutput(node, "markers/site", latched=True)
        self._markers = MarkerOutput(node, "markers/localizer")
        self._trail = Trail()
        self._anchor_ids = AnchorMatcher([])
        self._console = Console(lambda line: node.get_logger().info(line))
        self._is_active = False
        self._asked_s: float | None = None
        self._poses = 0

    @property
    def has_chores(self) -> bool:
        """Whether :meth:`do_chores` may have something to do."""
        return self._asked_s is not None or self._outputs.waiting_since_s is not None

    def configure(self, configuration: Configuration) -> None:
        """Take new settings. A pose from before stays, unless the parameters say otherwise."""
        self._take_settings(configuration)
        if self._session.start is None:
            self._session.set_pose(self._initial_pose())

    def reconfigure(self, configuration: Configuration) -> None:
        """Take new settings on the way: the last pose is a hint, and the initial pose is past."""
        self._outputs.flush()
        self._take_settings(configuration)
        self._console.forget()
        if start := self._session.start:
            self._session.set_pose(Start(start.pose))

    def set_active(self, is_active: bool) -> None:
        """Run, or only let odometry carry the last pose along."""
        self._is_active = is_active
        if is_active:
            self._outputs.wants_pose = True
        else:
            self._session.pause()

    def forget_pose(self) -> None:
        """Search the whole site."""
        self._session.set_pose(None)
        self._outputs.has_yaw = None
        self.refresh_health()

    def restart(self) -> None:
        """Time went back: be as at launch."""
        self._outputs.restart()
        self._session.restart(self._initial_pose())
        self._trail = Trail()

    def set_pose(self, start: Start) -> None:
        """Go on from ``start``, and publish soon."""
        self._outputs.flush()
        self._session.set_pose(start)
        self._outputs.has_yaw = True
        self.ask_for_pose()

    def ask_for_pose(self) -> None:
        """Publish the next pose, whatever brings it."""
        self._outputs.wants_pose, self._asked_s = True, time.monotonic()

    def take_site(self, site: Site) -> None:
        """A site from the ``site`` topic."""
        self._sources.from_topic = site
        self._change_site()

    def take_map(self, message: Message) -> None:
        """An occupancy grid from the ``map`` topic."""
        if self._sources.take_map(message):
            self._change_site()

    def take(self, step: Step) -> None:
        """One measurement; an ``InputError`` if the localizer refuses it."""
        if not self._is_active:
            self._session.follow(step.measurement)
            return
        before, measurement = self._session.last, with_site_ids(step.measurement, self._anchor_ids)
        if estimate := self._session.update(measurement, step.mounting):
            self._poses += 1
            self._outputs.add(step, estimate)
            if before is None or before.integrity is not estimate.integrity:
                self.refresh_health()

    def end_batch(self, is_idle: bool) -> None:
        """Publish a pose that odometry alone gave, and draw if there is time."""
        session = self._session
        if session.last:
            self._trail.add(session.last.pose)
        if self._outputs.waiting_since_s is not None:
            self._outputs.flush_transform()
            return
        self._outputs.flush()
        if is_idle and self._outputs.is_open and self._markers.is_due():
            if not (session.last and session.localizer and session.tracer):
                return
            markers = estimate_markers(session.last, self._trail, session.settings)
            markers += ray_markers(session.localizer.views(), session.tracer)
            self._markers.publish(markers, self._outputs.settings.frames.global_frame_id)

    def do_chores(self) -> None:
        """Publish what has waited too long for a measurement."""
        outputs, since_s = self._outputs, self._outputs.waiting_since_s
        if (
            since_s is not None
            and self._node.now_s() - since_s >= outputs.settings.reorder_window_s
        ):
            outputs.flush()
        if self._asked_s is None or not self._is_active:
            return
        if not outputs.wants_pose:
            self._asked_s = None
        elif time.monotonic() - self._asked_s > _ANSWER_WITHIN_S:
            self._asked_s = None
            if start := self._session.start:
                outputs.repeat(start.pose, start_covariance(start.pose, start.covariance))
            elif last := self._session.last:
                outputs.repeat(last.pose, last.covariance, (last.z_m, last.z_variance))

    def refresh_health(self) -> None:
        """Ask the localizer how it is; a change of state goes out at once."""
        before, self.health = self.health, self._health()
        if before.summary != self.health.summary:
            self._node.publish_diagnostics()
        if self._is_active and self._session.last:
            self._console.show(self._session.last)

    def _health(self) -> Health:
        site, localizer = self._session.site, self._session.localizer
        if site is None:
            return _NO_SITE
        values = {"walls": len(site.walls), "updates": self._poses}
        warnings: tuple[str, ...] = ("waiting for the map",) if self._sources.lacks_map() else ()
        if localizer is None:
            return Health(Integrity.INITIALISING.value, values, warnings)
        status = localizer.status()
        warnings += status.warnings
        if status.integrity is Integrity.DEGRADED and not warnings:
            warnings = ("the pose is less sure than usual",)
        has_failed = status.integrity is Integrity.LOST or bool(status.errors)
        return Health(status.integrity.value, {**values, **status.values}, warnings, has_failed)

    def _take_settings(self, configuration: Configuration) -> None:
        self._session.configure(configuration.localizer)
        self._sources.configure(configuration.node, configuration.walls, configuration.site)
        self._change_site()

    def _initial_pose(self) -> Start | None:
        settings = self._outputs.settings
        pose = settings.initial_pose
        return Start(Pose(pose.x, pose.y, pose.yaw)) if settings.set_initial_pose else None

    def _change_site(self) -> None:
        try:
            site = self._sources.site()
        except InputError as error:
            self._node.problems.report("refused", f"map: {error}")
            site = self._session.site or self._sources.site()
        if site is not None:
            if self._rssi_only:
                site = dataclasses.replace(site, anchors=(), reflectors=())
            frame_id = self._outputs.settings.frames.global_frame_id
            self._site_markers.publish(site_markers(site), frame_id)
        if site is not self._session.site:
            self._session.set_site(site)
            site_ids = [anchor.id for anchor in site.anchors] if site else []
            self._anchor_ids = AnchorMatcher(site_ids, self._node.get_logger().warning)
        self.refresh_health()
