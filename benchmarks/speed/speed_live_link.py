"""Two network namespaces, joined by a bridge in a third, stand for two hosts. One runs the
estimator; the other runs the simulated robot of `one_anchor_2ghz`, its sounder and the localizer,
on the wall clock. DDS is kept to UDP, so snapshots and paths cross the bridge. Then the
estimator's port on the bridge is taken down for 5 s. The time before the cut is the baseline.
It needs root, and `ip` from iproute2.
"""

import contextlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import ROOT, Unavailable, table
from benchmarks.speed import live
from mpc_localization.geometry import Trajectory
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import ros_type, stamp_of
from mpc_localization.ros.graph import simulation_graph
from mpc_localization.scoring import score

TITLE = "The estimator on another host, through a link cut"

CUT_S, RESTORED_S, END_S = 5.0, 10.0, 15.0
HOSTS = {"robot": "192.0.2.1/24", "server": "192.0.2.2/24"}


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True, capture_output=True)


@contextlib.contextmanager
def network() -> Iterator[str]:
    """Makes PREFIXswitch and a namespace for each host, with no way out; yields the prefix."""
    prefix = f"mpc{os.getpid()}-"
    switch = f"{prefix}switch"
    with contextlib.ExitStack() as stack:
        for name in ("switch", *HOSTS):
            try:
                ip("netns", "add", prefix + name)
            except subprocess.CalledProcessError as error:
                raise Unavailable(error.stderr.decode().strip()) from None
            stack.callback(ip, "netns", "delete", prefix + name)
        ip("-n", switch, "link", "add", "br0", "up", "type", "bridge", "mcast_snooping", "0")
        for name, address in HOSTS.items():
            host = prefix + name
            ip("-n", switch, "link", "add", name, "type", "veth", "peer", "eth0", "netns", host)
            ip("-n", switch, "link", "set", name, "master", "br0", "up")
            ip("-n", host, "address", "add", address, "dev", "eth0")
            ip("-n", host, "link", "set", "eth0", "up")
            ip("-n", host, "link", "set", "lo", "up")
            ip("-n", host, "route", "add", "224.0.0.0/4", "dev", "eth0")
        yield prefix


def on_the_robot(prefix: str) -> str:
    from mpc_localization.ros import local
    from mpc_localization.ros.demo import LiveRun, Observer
    from mpc_localization.ros.process import started

    switchings = [(CUT_S, "down"), (RESTORED_S, "up")]
    paths: list[tuple[float, float]] = []
    transforms: list[tuple[float, float]] = []

    def switch_the_link() -> None:
        if switchings and observer.elapsed_s >= switchings[0][0]:
            ip("-n", f"{prefix}switch", "link", "set", "server", switchings.pop(0)[1])

    def on_tf(message: object) -> None:
        if (stamped := message.transforms[0]).header.frame_id == "map":
            transforms.append((observer.now_s(), stamp_of(stamped)))

    def on_paths(message: object) -> None:
        paths.append((observer.now_s(), stamp_of(message)))

    with started(Observer, domain=0) as spinner:
        nodes, observer = LiveRun(spinner, 0), spinner.node
        observer.listen(ros_type(topics.TYPES[topics.TF]), topics.TF, on_tf)
        observer.listen(ros_type(topics.TYPES[topics.PATHS]), topics.PATHS, on_paths)
        try:
            for spec in simulation_graph("one_anchor_2ghz"):
                is_remote = spec.name == "mpc_estimator"
                place = ["ip", "netns", "exec", f"{prefix}server"] if is_remote else []
                nodes.start(spec, {"use_sim_time": False, "simulation.duration_s": END_S}, place)
            nodes.watch(switch_the_link)
        finally:
            local.stop(list(nodes.processes.values()))

    start_s = observer.truth[0][0]
    estimated = Trajectory.from_stamped((time_s, pose) for time_s, pose, _ in observer.estimates)
    result = score(estimated, Trajectory.from_stamped(observer.truth))
    heard, sent = np.array(paths) - start_s, np.array(transforms) - start_s
    fresh = heard[heard[:, 0] - heard[:, 1] < 0.5, 0]
    margins = sent[:-1, 1] - sent[1:, 0]
    phases = {
        "before": (live.WARM_UP_S, CUT_S),
        "link down": (CUT_S + 0.2, RESTORED_S),
        "after": (RESTORED_S, END_S),
    }
    rows = []
    for name, (begin_s, end_s) in phases.items():
        times = (fresh, result.time_s - start_s, sent[1:, 0])
        in_paths, in_poses, in_tf = ((begin_s <= each) & (each < end_s) for each in times)
        rate_hz = float(in_paths.sum() / (end_s - begin_s))
        worst_m = float(result.error_m[in_poses].max())
        rows.append([name, rate_hz, int(in_poses.sum()), worst_m, float(margins[in_tf].min())])
    header = [
        "",
        "fresh paths a second",
        "poses",
        "worst error (m)",
        "`map -> odom` left valid (s)",
    ]
    back_s = fresh[fresh >= RESTORED_S].min(initial=np.inf) - RESTORED_S
    return f"{table(header, rows)}\n\nFresh paths came {back_s:.1f} s after the link did."


def run() -> str:
    live.need_ros()
    if not shutil.which("ip"):
        raise Unavailable("install iproute2")
    environment = {name: text for name, text in os.environ.items() if not name.startswith("ROS_")}
    environment["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"  # shared memory would go round the bridge
    with network() as prefix:
        inside = ["ip", "netns", "exec", f"{prefix}robot", sys.executable, "-m", __name__, prefix]
        return subprocess.check_output(inside, cwd=ROOT, env=environment, text=True).strip()


if __name__ == "__main__":
    print(on_the_robot(sys.argv[1]))
