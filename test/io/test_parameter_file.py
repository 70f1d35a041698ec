import pytest

from mpc_localization.errors import InputError
from mpc_localization.io.parameter_file import read_parameters

TWO_ROBOTS = """
/**: {ros__parameters: {antenna.x: 0.1}}
/left/amcl: {ros__parameters: {antenna.z: 1.0}}
right:
  amcl: {ros__parameters: {antenna.z: 2.0}}
"""


@pytest.fixture
def read(tmp_path):
    def read_text(text, *namespace):
        (tmp_path / "params.yaml").write_text(text)
        return read_parameters(tmp_path / "params.yaml", *namespace)

    return read_text


def test_a_nav2_file_gives_only_our_sections_and_a_node_beats_the_wildcard(read):
    text = """
amcl:
  ros__parameters:
    antenna: {z: 1.3}
    initial_pose: {y: 2}
/**:
  ros__parameters: {antenna.z: 9.0, use_sim_time: true}
local_costmap:
  local_costmap:
    ros__parameters: {resolution: 0.05}
"""
    assert read(text) == {"antenna.z": 1.3, "initial_pose.y": 2, "use_sim_time": True}


def test_bare_values_are_read(read):
    assert read("antenna:\n  z: 1e0\nfield_of_view_deg: 270") == {
        "antenna.z": 1.0,
        "field_of_view_deg": 270,
    }


def test_a_namespace_picks_one_robot(read):
    assert read(TWO_ROBOTS, "/left") == {"antenna.x": 0.1, "antenna.z": 1.0}
    assert read(TWO_ROBOTS, "right") == {"antenna.x": 0.1, "antenna.z": 2.0}
    with pytest.raises(InputError, match=r"line 5: antenna\.z differs between /left and /right"):
        read(TWO_ROBOTS)


def test_a_file_for_other_nodes_is_pointed_out(read, caplog):
    assert read("planner: {ros__parameters: {rate: 1}}") == {}
    assert "no section for our nodes (only planner)" in caplog.text


def test_one_underscore_is_pointed_out(read):
    with pytest.raises(InputError, match="line 2: write 'ros__parameters'"):
        read("amcl:\n  ros_parameters: {antenna.z: 1}")
