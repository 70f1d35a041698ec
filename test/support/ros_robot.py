"""A robot played by the test itself, step by step, so that each message can be bent or withheld."""

import contextlib
import dataclasses
import math

import numpy as np

from mpc_localization.geometry import Odometry, Pose, RayTracer, wrap_angle
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.geometry.rays import azimuth_elevation
from mpc_localization.io import messages
from mpc_localization.io.messages.common import pack_header, ros_type, stamp_of
from mpc_localization.io.messages.mounting import transform_of
from mpc_localization.io.messages.transforms import (
    Transform,
    pack_tf,
    pack_transform,
    unpack_transform,
)
from mpc_localization.io.scenario_file import read_world
from mpc_localization.io.site_file import site_text
from mpc_localization.radio import Paths
from mpc_localization.ros.qos import latched

SITE = read_world("lab_two_anchors").site
START = Pose(3.0, 3.0, 0.0)
WHEELS = Pose(-4.0, 7.0, 2.0)
ANTENNA = AntennaSettings(z=1.2)
STEP_S = 0.1
PARAMETERS = {
    "use_sim_time": True,
    "diagnostic_updater.period": 0.1,  # these tests wait for many statuses
    "set_initial_pose": True,
    **{f"initial_pose.{name}": value for name, value in START._asdict().items()},
}
CIRCLE = Pose(0.04, 0.0, -0.04)  # one step of a circle that stays inside the room


class Robot:
    """Publishes /clock, TF and paths, and hears the poses and transforms of one localizer."""

    def __init__(
        self,
        ros,
        node="mpc_localizer",
        namespace="",
        site=SITE,
        radio="paths",
        radio_qos=1000,
        base="base_footprint",
    ):
        self.base = base
        self.ros, self.name, self._prefix = ros, f"{namespace}/{node}", namespace
        ros.status(self.name)
        self._clock = ros.publisher(ros_type("rosgraph_msgs/msg/Clock"), "/clock")
        self._outputs = {}
        for topic in ("tf_static", "site"):
            self.output(topic, latched())
        self.output("tf")
        self.output(radio, radio_qos)
        self.poses = self.collect("amcl_pose", messages.topics.TYPES["amcl_pose"])
        self._tf = self.collect("tf", messages.topics.TYPES["tf"])
        self._progress = self.collect("progress", "std_msgs/msg/Header")
        self.use_site(site)
        self.mount(ANTENNA)
        ros.wait_until(lambda: "no site" not in ros.status(self.name).message, "the site")
        self.time_s, self.pose, self.wheels, self.truth = 1.0, START, WHEELS, {}

    def collect(self, topic, type_name, qos=1000):
        return self.ros.collect(ros_type(type_name), f"{self._prefix}/{topic}", qos)

    def output(self, topic, qos=1000):
        if topic not in self._outputs:
            kind = ros_type(messages.topics.TYPES[topic])
            self._outputs[topic] = self.ros.publisher(kind, f"{self._prefix}/{topic}", qos)
        return self._outputs[topic]

    def use_site(self, site):
        self._tracer = RayTracer(site)
        self.output("site").publish(ros_type("std_msgs/msg/String")(data=site_text(site)))

    def mount(self, antenna):
        self.antenna = antenna
        stamped = pack_transform(0.0, self.base, "antenna", transform_of(antenna))
        self.output("tf_static").publish(pack_tf([stamped]))

    def rewind(self, wheels=WHEELS):
        """Start again as a looping bag does, which makes the localizer forget everything."""
        self.drive(1 if self.time_s > 3 else 25, radio=False)
        self.time_s = 1.0
        self.tick(0.0)
        self.ros.call(ros_type("lifecycle_msgs/srv/GetState"), f"{self.name}/get_state")
        self.pose, self.wheels, self.truth = START, wheels, {}
        self.drive(1, Pose(), radio=False)
        self.forget()

    def forget(self):
        for heard in (self.poses, self._tf, self._progress):
            heard.clear()

    def tick(self, span_s=STEP_S):
        self.time_s = round(self.time_s + span_s, 6)
        self._clock.publish(self._clock.msg_type(clock=pack_header(self.time_s, "").stamp))

    def move(self, step=CIRCLE):
        self.tick()
        self.pose, self.wheels = self.pose.compose(step), self.wheels.compose(step)
        self.truth[self.time_s] = self.pose

    def drive(self, steps, step=CIRCLE, *, radio=True, odometry=True):
        """``radio`` may be a function that gives a step's measurements in place of the paths."""
        for _ in range(steps):
            self.move(step)
            batch = radio() if callable(radio) else self.radio() if radio else []
            self.send(*([self.odometry()] if odometry else []), *batch)

    def radio(self):
        return [self.paths()]

    def odometry(self):
        return Odometry(self.time_s, self.wheels)

    def antenna_point(self):
        return np.array([*self.pose.compose(self.antenna.mounting)[:2], self.antenna.z])

    def paths(self, anchor=1, *, angles=False, offset_m=0.0):
        rays = self._tracer.trace(anchor, self.antenna_point())
        count, rng = len(rays), np.random.default_rng([anchor, round(1000 * self.time_s)])
        paths = Paths(
            self.time_s,
            anchor,
            rays.length_m + offset_m + rng.normal(0, 0.01, count),
            length_sigma_m=np.full(count, 0.01),
            bandwidth_hz=4e9,
        )
        if not angles:
            return paths
        facing = self.pose.yaw + math.radians(self.antenna.yaw_deg)
        azimuth = azimuth_elevation(rays.arrival)[0] - facing + rng.normal(0, 0.01, count)
        return dataclasses.replace(paths, aoa_az_rad=wrap_angle(azimuth))

    def send(self, *measurements, wait=True):
        """Publish, and wait until the localizer reports that it has taken them all in."""
        self._progress.clear()
        expected = set()
        for item in measurements:
            if isinstance(item, Odometry):
                link = "odom", self.base
                stamped = pack_transform(item.time_s, *link, Transform.from_pose(item.pose))
                self.output("tf").publish(pack_tf([stamped]))
                expected.add(("done", round(item.time_s, 6)))
            else:
                topic, pack = _PACKERS[type(item).__name__]
                self.output(topic).publish(pack(item))
                expected.add(("done" if topic == "heading" else "heard", round(item.time_s, 6)))
        if wait:
            self.ros.wait_until(lambda: expected <= self._reports(), f"reports of {expected}")

    @contextlib.contextmanager
    def unpaced(self):
        """As on a real robot, where nobody listens to the localizer's progress."""
        ros, topic = self.ros, f"{self._prefix}/progress"
        ros.unsubscribe(next(one for one in ros.node.subscriptions if one.topic_name == topic))
        ros.wait_until(lambda: not ros.node.count_subscribers(topic), "the subscription to go")
        self.count("updates")  # time for the localizer to learn of it
        yield
        self._progress = self.collect("progress", "std_msgs/msg/Header")
        while not self._progress:
            self.send(self.odometry(), wait=False)
            self.next_status()

    def pose_at(self, time_s=None):
        """The pose and covariance with this stamp, once they have come."""
        wanted = self.time_s if time_s is None else time_s
        (message,) = self.ros.wait_until(
            lambda: [pose for pose in list(self.poses) if abs(stamp_of(pose) - wanted) < 1e-7],
            f"the pose at {wanted}",
        )
        return messages.unpack_pose(message)[1:]

    def error_m(self):
        return math.dist(self.pose_at()[0][:2], self.pose[:2])

    def stamps(self):
        return [stamp_of(message) for message in list(self.poses)]

    def corrections(self):
        """Every map -> odom so far, by its stamp."""
        heard = [stamped for message in list(self._tf) for stamped in message.transforms]
        ours = [stamped for stamped in heard if stamped.header.frame_id == "map"]
        assert all(stamped.child_frame_id == "odom" for stamped in ours)
        return {round(stamp_of(s), 6): unpack_transform(s).planar() for s in ours}

    def count(self, key):
        """A counter in diagnostics that were sent from now on."""
        for _ in range(2):  # the first may have been on its way already
            self.next_status()
        return self.ros.figure(self.name, key)

    def next_status(self):
        before = self.ros.status(self.name)
        self.ros.wait_until(lambda: self.ros.status(self.name) is not before, "diagnostics")
        return self.ros.status(self.name)

    def wait_for_words(self, words):
        self.ros.wait_until(lambda: words in self.ros.status(self.name).message, repr(words))

    def wait_for_count(self, key, count):
        self.ros.wait_until(lambda: self.ros.figure(self.name, key) >= count, f"{key} {count}")
        assert self.ros.figure(self.name, key) == count

    def _reports(self):
        return {
            (report.frame_id.split()[0], round(report.stamp.sec + report.stamp.nanosec / 1e9, 6))
            for report in list(self._progress)
        }


_PACKERS = {
    "Paths": ("paths", messages.pack_paths),
    "Range": ("ranges", messages.pack_range),
    "RssiScan": ("rssi", messages.pack_scan),
    "Heading": ("heading", messages.pack_heading),
    "ImpulseResponse": ("snapshots", messages.pack_snapshot),
    "TransferFunction": ("snapshots", messages.pack_snapshot),
}
