"""The localizer through a node's life: new sites, new starts, and pauses. No ROS in here."""

import dataclasses
import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Odometry, Pose, RayTracer, Site
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.io.messages.mounting import SAME_PLACE_M, SAME_YAW_DEG, mounted
from mpc_localization.io.messages.transforms import Transform
from mpc_localization.localization import (
    Integrity,
    Localizer,
    LocalizerSettings,
    PoseEstimate,
    create_localizer,
)
from mpc_localization.localization.motion.odometry import OdometryFeed
from mpc_localization.recording import Measurement

# Odometry's drift while the localizer is paused: metres, metres and radians for each metre.
_DRIFT_PER_M = np.array([0.05, 0.05, 0.02])


class Start:
    """A pose to start from, which odometry carries along until the localizer runs."""

    def __init__(self, pose: Pose, covariance: FloatArray | None = None) -> None:
        self.pose = pose
        self._covariance = covariance
        self._feed = OdometryFeed()
        self._travelled_m = 0.0

    @property
    def covariance(self) -> FloatArray | None:
        """As given, and wider for the way since."""
        if not self._travelled_m:
            return self._covariance
        drift = np.diag((self._travelled_m * _DRIFT_PER_M) ** 2)
        return drift if self._covariance is None else self._covariance + drift

    def follow(self, odometry: Odometry) -> None:
        """Move with the robot."""
        if step := self._feed.take(odometry):
            self.pose = self.pose.compose(step)
            self._travelled_m += math.hypot(step.x, step.y)


class Session:
    """Makes the localizer anew when its site or settings change, and keeps the pose meanwhile."""

    def __init__(self) -> None:
        self.site: Site | None = None
        self.settings = self._given = LocalizerSettings()  # with, and without, the mounting from TF
        self.localizer: Localizer | None = None
        self._tracer: RayTracer | None = None
        self.start: Start | None = None
        self.last: PoseEstimate | None = None
        self._has_given_pose = False
        self._mounting: Transform | None = None

    @property
    def tracer(self) -> RayTracer | None:
        """For drawing, and made only then."""
        if self._tracer is None and self.site is not None:
            self._tracer = RayTracer(self.site)
        return self._tracer

    def configure(self, settings: LocalizerSettings) -> None:
        """Use these settings from the next measurement on."""
        self._drop_localizer()
        self.settings = self._given = settings
        self._mounting = None

    def set_site(self, site: Site | None) -> None:
        """Use this site from the next measurement on."""
        self._drop_localizer()
        self.site, self._tracer = site, None

    def set_pose(self, start: Start | None) -> None:
        """Go on from ``start``; with none, search the site."""
        self.start, self.last, self._has_given_pose = start, None, start is not None
        if self.localizer and start is None:
            self.localizer.reset()

    def restart(self, start: Start | None) -> None:
        """Be as at launch, with nothing learnt."""
        self.localizer = None
        self.set_pose(start)

    def pause(self) -> None:
        """Hold on to the last pose, if it is worth it."""
        if self.start is None and self.last is not None:
            state = self.last.integrity
            if state is not Integrity.LOST and (
                self._has_given_pose or state is not Integrity.INITIALISING
            ):
                self.start = Start(self.last.pose, self.last.covariance)

    def follow(self, measurement: Measurement) -> None:
        """Take a measurement while paused."""
        if self.start and isinstance(measurement, Odometry):
            self.start.follow(measurement)

    def update(self, measurement: Measurement, mounting: Transform | None) -> PoseEstimate | None:
        """The localizer's answer; an ``InputError`` if it refuses."""
        if self.site is None:
            self.follow(measurement)
            return None
        if mounting and mounting != self._mounting:
            self._mount(mounting)
        if self.localizer is None:
            self.localizer = create_localizer(self.site, self.settings)
        if start := self.start:
            self.start = None
            self.localizer.set_pose(start.pose, start.covariance)
        estimate = self.localizer.update(measurement)
        self.last = estimate or self.last
        return estimate

    def _mount(self, mounting: Transform) -> None:
        antenna = mounted(self._given.antenna, mounting)
        was_known, self._mounting = self._mounting is not None, mounting
        if _differs(antenna, self.settings.antenna):
            self.settings = dataclasses.replace(self._given, antenna=antenna)
            # What was learnt before TF gave a mounting is wrong. The papers' methods have no mast.
            if was_known and (mount := getattr(self.localizer, "mount", None)):
                mount(antenna)
            else:
                self._drop_localizer()

    def _drop_localizer(self) -> None:
        self.pause()
        self.localizer = self.last = None


def _differs(one: AntennaSettings, other: AntennaSettings) -> bool:
    shift_m = math.dist((one.x, one.y, one.z), (other.x, other.y, other.z))
    turn_deg = abs(math.remainder(one.yaw_deg - other.yaw_deg, 360.0))
    return shift_m > SAME_PLACE_M or turn_deg > SAME_YAW_DEG
