"""The node graph and the shipped files, which need no ROS to be checked."""

import ast
import re

import pytest
import yaml

from mpc_localization.cli.catalogue import all_declarations
from mpc_localization.errors import InputError
from mpc_localization.io.parameter_file import ParameterFile, read_parameters
from mpc_localization.io.scenario_file import shipped_names
from mpc_localization.resources import share_folder
from mpc_localization.ros.executables import EXECUTABLES, main
from mpc_localization.ros.graph import Need, estimator_need, robot_graph, simulation_graph

CONFIG = share_folder() / "config"


@pytest.mark.parametrize("scenario", shipped_names())
def test_each_scenario_has_one_localizer_and_known_parameters(scenario):
    graph = simulation_graph(scenario, tracker=True)
    assert sum(spec.executable.endswith("localizer") for spec in graph) == 1
    known = {entry.name: entry for entry in all_declarations()}
    for spec in graph:
        assert spec.executable in EXECUTABLES
        for name, value in {**spec.defaults, **spec.fixed}.items():
            known[name].check(value)


def test_for_nav2_the_localizer_is_amcl_and_waits_for_the_manager():
    *others, localizer = robot_graph("site.yaml", radio_port="/dev/ttyACM0", managed=True)
    assert [spec.name for spec in others] == ["radio_bridge", "mpc_estimator"]
    assert (localizer.name, localizer.fixed["autostart"]) == ("amcl", False)


@pytest.mark.parametrize(
    ("port", "line", "need"),
    [
        ("", "antenna.z: 1.0", Need.AT_ONCE),
        ("", "range_topics: /uwb/n_{anchor}", Need.NEVER),
        ("/dev/ttyACM0", "antenna.z: 1.0", Need.WITH_THE_FIRST_SNAPSHOT),
        ("/dev/ttyACM0", "radio.ranges_only: true", Need.NEVER),
        ("/dev/ttyACM0", "estimator.method: wilding", Need.AT_ONCE),
        (__file__, "antenna.z: 1.0", Need.AT_ONCE),
    ],
    ids=["unknown driver", "range topics", "port", "ranges only", "asked for", "log"],
)
def test_no_estimator_runs_where_only_ranges_come(tmp_path, port, line, need):
    (tmp_path / "params.yaml").write_text(f"amcl:\n  ros__parameters:\n    {line}\n")
    file, graph = ParameterFile(tmp_path / "params.yaml"), robot_graph("", radio_port=port)
    assert estimator_need({spec.executable: spec.values(file) for spec in graph}) is need


def test_arguments_beat_the_file_and_the_file_beats_the_scenario(tmp_path):
    (tmp_path / "params.yaml").write_text(
        "amcl: {ros__parameters: {site: amcl.yaml, antenna.x: 0.3}}\n"
        "/**: {ros__parameters: {site: all.yaml, autostart: true, initial_pose.x: 9.0}}\n"
    )
    file = ParameterFile(tmp_path / "params.yaml")
    managed = robot_graph("given.yaml", managed=True)[-1].values(file, "/robot")
    assert (managed["site"], managed["autostart"], managed["antenna.x"]) == (
        "given.yaml",
        False,
        0.3,
    )
    assert robot_graph("")[-1].values(file)["site"] == "all.yaml"
    simulated = simulation_graph("several_rooms")[-2].values(file)
    assert [simulated[name] for name in ("antenna.x", "antenna.z", "initial_pose.x")] == [
        0.3,
        1.2,
        9,
    ]


def test_nav2_is_refused_a_platform_without_odometry():
    with pytest.raises(InputError, match="Nav2 needs odometry"):
        simulation_graph("body_2ghz", for_nav2=True)


def test_each_node_is_installed_as_a_program():
    statements = ast.parse((share_folder() / "setup.py").read_text()).body
    (nodes,) = (s.value for s in statements if ast.unparse(s).startswith("NODES ="))
    assert set(ast.literal_eval(nodes)) == set(EXECUTABLES)


def test_an_unknown_node_gets_a_suggestion(capsys):
    assert main(["mpc_localiser"]) == 2
    assert "did you mean 'mpc_localizer'" in capsys.readouterr().err


def test_the_sample_parameters_are_the_defaults():
    defaults = {entry.name: entry.default for entry in all_declarations()}
    values = read_parameters(CONFIG / "robot.yaml")
    assert len(values) > 5 and values == {name: defaults[name] for name in values}
    assert read_parameters(CONFIG / "robot_localization.yaml") == {"tf_broadcast": False}


def test_rviz_shows_every_marker_topic():
    manager = yaml.safe_load((CONFIG / "mpc_localization.rviz").read_text())[
        "Visualization Manager"
    ]
    shown = {d["Topic"]["Value"] for d in manager["Displays"] if d["Class"].endswith("MarkerArray")}
    sources = "".join(path.read_text() for path in share_folder().glob("*/ros/**/*.py"))
    published = set(re.findall(r"\"(markers/\w+)\"", sources))
    assert shown == published
    tools = {tool["Topic"]["Value"] for tool in manager["Tools"] if "Topic" in tool}
    assert tools == {"initialpose", "goal_pose", "clicked_point"}
