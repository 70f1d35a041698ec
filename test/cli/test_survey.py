import numpy as np
import pytest

from benchmarks.sites.survey_drives import anchor_places, range_drive, route_through
from mpc_localization import io
from mpc_localization.cli.main import main
from mpc_localization.geometry import Anchor, Odometry, Pose, Site
from mpc_localization.geometry.anchor_ids import parse_id
from mpc_localization.io.messages.transforms import Transform, pack_tf, pack_transform
from mpc_localization.radio import Range
from mpc_localization.recording import Recording

SPOTS = {"0x0CA8": (20, 0, 2), "0x1151": (28, 0, 2), "0x5E10": (24, 6, 2)}
SITE = Site(anchors=[Anchor(parse_id(name), place) for name, place in SPOTS.items()])
ROUTE = route_through([21 + 1j, 27 + 1j, 25 + 5j, 21 + 2j], 1.0)
ROUTE = route_through([21 + 1j, 27 + 1j, 25 + 5j, 21 + 2j], 1.0)


def unblocked(item):
    """These tests are of the command, so no link is blocked."""
    if not isinstance(item, Range):
        return item
    x, y, _ = ROUTE.at(np.array([item.time_s]))[0]
    distance_m = np.linalg.norm(np.subtract(SITE.anchor(item.anchor).position, (x, y, 0.4)))
    return Range(item.time_s, item.anchor, distance_m + NOISE.normal(0, 0.05))


NOISE = np.random.default_rng(0)
CASE = range_drive(SITE, ROUTE, 1).changed(unblocked)
OPTIONS = "-p", "antenna.z:=0.4", "--anchor-height", "2"


def run(*words):
    return main([str(word) for word in words])


def worst_m(path):
    return np.abs(anchor_places(io.read_site(path), SITE) - anchor_places(SITE, SITE)).max()


def write_drive(case, folder):
    ranges, odometry = ([m for m in case.measurements if type(m) is k] for k in (Range, Odometry))
    io.write_recording(Recording(ranges=ranges, odometry=odometry, truth=case.truth), folder)


def test_a_folder_gives_a_site_that_locate_takes_and_its_own_site_is_not_read(tmp_path, capsys):
    drive, site, route = tmp_path / "drive", tmp_path / "site.yaml", tmp_path / "route.tum"
    write_drive(CASE, drive)
    (drive / "site.yaml").write_text("not a site")
    more = "--route", route, "--plot", tmp_path / "site.png"
    assert run("survey", drive, "-o", site, *OPTIONS, *more) == 0
    assert io.read_tum(route).poses[0] == pytest.approx([0, 0, 0], abs=1e-3)
    assert (tmp_path / "site.png").read_bytes().startswith(b"\x89PNG")

    assert run("survey", drive, "-o", site, *OPTIONS, "--poses", drive / "truth.tum") == 0
    assert worst_m(site) < 0.3
    assert "# anchor 0x0CA8: at x +" in site.read_text()
    for seed in range(9):
        write_drive(range_drive(SITE, ROUTE, seed), folder := tmp_path / str(seed))
        assert run("locate", folder, "--site", site, "-o", route, *OPTIONS[:2]) == 0
    assert capsys.readouterr().out.count("at the end: tracking") >= 5


def test_a_bags_map_to_odom_gives_the_frame_though_it_is_stamped_ahead(tmp_path, capsys):
    pytest.importorskip("rosbags")
    from mpc_localization.io.bags import BagWriter
    from mpc_localization.io.bags.library import bag_message

    def write_tf(now_s, stamp_s, parent, child, pose):
        stamped = pack_transform(stamp_s, parent, child, Transform.from_pose(pose), bag_message)
        writer.write_message("tf", pack_tf([stamped], bag_message), now_s)

    bag, site = tmp_path / "drive.mcap", tmp_path / "site.yaml"
    with BagWriter(bag) as writer:
        for item in CASE.measurements:
            if isinstance(item, Range):
                writer.write(Range(item.time_s + 9, item.anchor, item.range_m))
                continue
            now_s, true = item.time_s + 9, Pose(*CASE.truth.at(item.time_s))
            write_tf(now_s, now_s, "odom", "base_footprint", item.pose)
            write_tf(now_s + 0.01, now_s + 5, "map", "odom", true.compose(item.pose.inverse()))
    assert run("survey", bag, "-o", site, *OPTIONS) == 0
    assert "the frame of the bag's 'map'" in capsys.readouterr().out
    assert worst_m(site) < 0.3
    assert run("survey", bag, "-o", site, *OPTIONS, "--odometry-only") == 0
    assert worst_m(site) > 19
