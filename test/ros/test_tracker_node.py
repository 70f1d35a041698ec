import pytest
from support.ros import RosGraph

pytest.importorskip("visualization_msgs")

from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from mpc_localization.io.messages import pack_paths, unpack_paths
from mpc_localization.plots.track_colours import track_colour
from mpc_localization.radio import Paths

pytestmark = pytest.mark.ros


def paths_at(step):
    """One path with an angle, one without, in an order that keeps changing."""
    paths = Paths(100 + 0.1 * step, 1, [4 + 0.02 * step, 9.0], aoa_az_rad=[0.0, float("nan")])
    return paths.select([step % 2, 1 - step % 2])


def test_ids_and_colours_last_through_a_late_message_and_change_when_a_bag_loops(tmp_path):
    with RosGraph(tmp_path) as ros:
        ros.start("mpc_tracker", namespace="/robot")
        heard = ros.collect(PointCloud2, "/robot/tracks")
        drawn = ros.collect(MarkerArray, "/robot/markers/tracks")
        publisher = ros.publisher(PointCloud2, "/robot/paths")

        def send(step):
            publisher.publish(pack_paths(paths_at(step), "mast"))

        def ids_after(steps):
            for step in steps:
                send(step)
            stamp_s = pytest.approx(paths_at(steps[-1]).time_s, abs=1e-6)
            ros.wait_until(lambda: heard and unpack_paths(heard[-1]).time_s == stamp_s, "tracks")
            tracked = unpack_paths(heard[-1])
            return tracked.track[tracked.length_m.argsort()].tolist()

        ids = ids_after(range(10))
        assert sorted(ids) == [0, 1] and heard[-1].header.frame_id == "mast"
        assert ids_after([2, 10, 11]) == ids

        more = iter(range(12, 100_000))
        ros.wait_until(
            lambda: send(next(more)) or (drawn and len(drawn[-1].markers) == 5), "markers"
        )
        lines = {m.id: m for m in drawn[-1].markers if m.type == Marker.LINE_LIST}
        ray, ring = (lines[track] for track in ids)
        assert len(ray.points) == 2 and len(ring.points) > 20 and ray.header.frame_id == "mast"
        assert (ray.color.r, ray.color.g, ray.color.b) == pytest.approx(track_colour(ids[0]))

        assert sorted(ids_after(range(10))) == [2, 3]
        ros.wait_until(lambda: ros.figure("robot/mpc_tracker", "resets") == 1, "the reset")
        assert ros.figure("robot/mpc_tracker", "refused") == 3
