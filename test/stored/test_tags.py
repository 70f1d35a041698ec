"""Several tags and TDoA, as first written. They must open whole for ever: never rewrite them."""

from pathlib import Path

import pytest

from mpc_localization import io
from mpc_localization.radio import Range, Tdoa

STORED = Path(__file__).parent / "tags"
READINGS = [
    Range(1.0, 1, 2.5, "0", (0.5, 0.0, 1.0)),
    Range(1.0, 1, 3.25, "mast", (-0.5, 0.0, 1.0)),
    Tdoa(1.5, 1, (2, 3), (0.5, -1.25), "0", (0.5, 0.0, 1.0)),
    Range(2.0, 2, 4.5, "mast", (-0.5, 0.0, 2.0)),
]


@pytest.mark.parametrize("name", ["folder", "bag.mcap"])
def test_the_recording(name):
    if name != "folder":
        pytest.importorskip("rosbags")
    assert list(io.read_recording(STORED / name)) == READINGS


def test_the_scenario():
    scenario = io.read_scenario(STORED / "scenario.yaml")
    assert (scenario.tags, scenario.height_m(1.0)) == ({"0": (0.5, 0.0, 1.2)}, 0.5)
