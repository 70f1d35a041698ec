import numpy as np
import pytest
from support.files import drawn_room

from benchmarks.sites.maps import distances_from, mapped_room, outline_walls, position_errors
from benchmarks.tracks.mapping import depot_scenario, laser_map
from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose
from mpc_localization.geometry.segments import ring_walls, segment_lengths
from mpc_localization.io.maps import OccupancyGrid, edges, find_walls, read_map, walls_from_grid
from mpc_localization.io.maps.agreement import agreement
from mpc_localization.io.maps.grid import placed
from mpc_localization.io.messages.common import ros_message
from mpc_localization.io.messages.poses import pack_bare_pose

ROOM = ring_walls(np.array([[0.275, 0.275], [3.725, 0.275], [3.725, 2.725], [0.275, 2.725]]))


def grid_of(grey, origin=None):
    return OccupancyGrid(grey[::-1] == 0, grey[::-1] == 254, 0.05, origin or Pose())


def corners(walls):
    return sorted(map(tuple, walls.reshape(-1, 2).round(3).tolist()))


@pytest.mark.parametrize("thickness", [1, 5])
def test_a_drawn_room_gives_its_four_inner_faces_with_closed_corners(thickness):
    assert corners(find_walls(grid_of(drawn_room(thickness=thickness)))) == corners(ROOM)


def test_a_door_stays_open_a_crack_is_closed_and_speckle_is_no_wall():
    grey = drawn_room()
    grey[5, 30:48] = grey[-6, 40:43] = 254
    grey[20:40:7, 20:60:9] = 0
    assert sorted(segment_lengths(find_walls(grid_of(grey))).round(1)) == pytest.approx(
        [1.2, 1.3, 2.45, 2.45, 3.45], abs=0.06
    )


@pytest.mark.parametrize(("thickness", "faces_x"), [(1, [2.025]), (4, [2.025, 2.175])])
def test_a_partition_has_two_faces_unless_it_is_one_cell_thick(thickness, faces_x):
    grey = drawn_room()
    grey[6:36, 40 : 40 + thickness] = 0
    walls = find_walls(grid_of(grey))
    assert sorted(x1 for x1, _, x2, _ in walls if x1 == x2 and 1 < x1 < 3) == faces_x


@pytest.mark.parametrize("slant_deg", [0, 3, 20, 45, 77])
def test_a_lasers_map_of_a_slanted_room_gives_its_walls_within_a_cell(slant_deg):
    slant = Pose(yaw=np.radians(slant_deg))
    true = ring_walls(placed(np.array([[0, 0], [7, 0], [7, 3], [4, 3], [3.5, 5], [0, 5]]), slant))
    places = placed(np.linspace([1, 4], [6, 0.7], 15), slant)
    walls = find_walls(laser_map(true, places, seed=slant_deg))
    assert len(walls) == 6
    # Half a cell, which a wall along the grid cannot beat, and the laser's error of pose.
    assert np.percentile(distances_from(walls, true), 90) < 0.025 + 0.01
    assert np.percentile(distances_from(true, walls), 95) < 0.035


@pytest.mark.parametrize("level", [0, 205, 254])
@pytest.mark.parametrize("shape", [(0, 0), (1, 1), (20, 30)])
def test_a_blank_grid_has_no_walls(level, shape):
    assert find_walls(grid_of(np.full(shape, level))).shape == (0, 4)


def test_a_room_full_of_specks_keeps_its_four_walls():
    grey = drawn_room(200, 150)
    grey[np.random.default_rng(0).random(grey.shape) < 0.03] = 0
    assert sorted(segment_lengths(find_walls(grid_of(grey)))) == pytest.approx(
        [6.95, 6.95, 9.45, 9.45], abs=0.05
    )


def test_a_thicket_has_no_faces():
    thicket = np.random.default_rng(0).random((200, 200)) < 0.2
    assert segment_lengths(find_walls(OccupancyGrid(thicket, ~thicket, 0.05))).sum() < 5


def test_small_rooms_in_a_coarse_map_are_no_thicket():
    occupied = np.zeros((49, 49), bool)
    occupied[::8] = occupied[:, ::8] = True
    grid = OccupancyGrid(occupied, ~occupied, 0.5)
    assert agreement(grid, find_walls(grid)).covered == 1


def test_too_many_edges_are_refused(monkeypatch):
    monkeypatch.setattr(edges, "MAX_MAP_EDGES", 100)
    with pytest.raises(InputError, match="over 100 cell edges"):
        find_walls(grid_of(drawn_room()))


def test_the_map_topic_gives_the_same_walls():
    pytest.importorskip("nav_msgs.msg")
    origin = Pose(-3, 2, 0.4)
    grid = grid_of(drawn_room(), origin)
    cells = np.where(grid.occupied, 100, np.where(grid.free, 0, -1)).astype(np.int8)
    info = ros_message(
        "nav_msgs/msg/MapMetaData",
        resolution=0.05,
        width=80,
        height=60,
        origin=pack_bare_pose(origin),
    )
    message = ros_message("nav_msgs/msg/OccupancyGrid", info=info, data=cells.ravel())
    assert corners(walls_from_grid(message)) == corners(placed(ROOM.reshape(-1, 2), origin))
    message.info.width = 81
    with pytest.raises(InputError, match="4800 cells, not 81 x 60"):
        walls_from_grid(message)


def test_coverage_counts_misplaced_and_missing_walls():
    fit = agreement(grid_of(drawn_room()), np.array([ROOM[0], [0.275, 1.5, 3.725, 1.5]]))
    assert (fit.on_cells, fit.covered) == pytest.approx((0.53, 0.33), abs=0.015)


@pytest.mark.parametrize("name", ["ubr1_ros2_slam", "nav2_depot", "fetch_office_png"])
def test_saved_maps_give_few_long_walls_on_their_cells(shared_data, name):
    grid = read_map(next((shared_data / "maps" / name).glob("*.yaml")))
    walls = find_walls(grid)
    fit, lengths = agreement(grid, walls), segment_lengths(walls)
    assert fit.on_cells >= 0.95
    assert fit.covered >= 0.70
    assert lengths.mean() > 1.0
    assert len(walls) < len(outline_walls(grid))


def test_a_robot_in_the_depot_localizes_on_the_extracted_walls(shared_data):
    grid = read_map(shared_data / "maps" / "nav2_depot" / "depot.yaml")
    scenario = depot_scenario(grid, low_pallets=True, seed=7, duration_s=15)
    (errors,) = position_errors(scenario, [find_walls(grid)])
    assert np.percentile(errors, 90) < 0.06


def test_a_robot_localizes_on_the_walls_of_a_lasers_map():
    scenario, grid = mapped_room(11)
    (errors,) = position_errors(scenario.with_values({"duration_s": 10}), [find_walls(grid)])
    assert np.percentile(errors, 90) < 0.06
