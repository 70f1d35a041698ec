"""Files as the first release wrote them. They must open whole for ever: never rewrite them."""

from pathlib import Path

import numpy as np
import pytest

from mpc_localization import io
from mpc_localization.cli.catalogue import all_declarations
from mpc_localization.geometry import AccessPoint, PathLoss, Reflector
from mpc_localization.io.parameter_file import read_parameters
from mpc_localization.radio import Range
from mpc_localization.radio.pulse_file import read_pulse

STORED = Path(__file__).parent / "v1"


@pytest.fixture(params=["folder", "bag.mcap", "bag.db3"])
def recording(request):
    if request.param != "folder":
        pytest.importorskip("rosbags")
    return io.read_recording(STORED / request.param)


def test_the_site(recording):
    site = recording.site
    assert site.walls.tolist() == [[0, 0, 9, 0], [9, 0, 9, 4]]
    assert (site.floor, site.ceiling, site.wall_sigma_m) == (0, 2.9, 0.01)
    anchor = site.anchor(1)
    assert (*anchor.position, anchor.yaw_rad, anchor.length_offset_m) == pytest.approx(
        (1.2, 1.6, 1.9, np.pi / 2, 0.25)
    )
    assert site.access_points == (AccessPoint("12:34:56:10:20:30", (7, 3, 1.2), -2),)
    assert site.reflectors == (Reflector(1, (3, 3, 1), 2.5),)
    assert site.path_loss == PathLoss(-40, 2.2, 4, 3)


def test_the_signals(recording):
    array, chip = recording.snapshots
    assert array.response.ravel().tolist() == (np.arange(16) * (1 + 2j)).tolist()
    assert array.aperture.frequency_hz[[0, -1]].tolist() == [6e9, 6.07e9]
    assert {"rx_positions_m", "rx_beams"} <= array.aperture.to_fields().keys()
    assert (chip.time_s, chip.anchor, chip.cir[63]) == (1.75, 2, 63j)
    assert (chip.tap_s, chip.first_path_index, chip.first_path_length_m) == (1e-9, 20.5, 3.25)


def test_the_measurements(recording):
    paths, none = recording.paths
    assert {name: column.tolist() for name, column in paths.columns().items()} == {
        "length_m": [3.5, 4.25],
        "gain_db": [-60, -66],
        "aoa_az_rad": [0.5, -1],
        "length_sigma_m": [0.01, 0.02],
        "track": [7, -1],
    }
    assert (paths.bandwidth_hz, len(none)) == (5e8, 0)
    assert list(recording.ranges) == [Range(1.25, 2, 3.25)]
    (scan,), (heading,) = recording.rssi, recording.headings
    assert (*scan.bssids, *scan.rssi_dbm, *scan.age_s) == ("12:34:56:10:20:30", -61, 0.5)
    assert (heading.yaw_rad, heading.sigma_rad) == pytest.approx((0.75, 0.0625))
    assert list(recording.odometry)[1].pose == pytest.approx((0.5, 0.25, 0.125))
    assert recording.truth.poses[1] == pytest.approx([2.5, 3, 0.625], abs=1e-6)


def test_parameters_scenarios_and_pulses():
    values = read_parameters(STORED / "params.yaml")
    assert values["antenna.z"] == 1.2
    assert values.keys() <= {entry.name for entry in all_declarations()}
    scenario = io.read_scenario(STORED / "scenario.yaml")
    assert (len(scenario.world.furniture), scenario.kidnaps[0].time_s) == (2, 22)
    assert read_pulse(STORED / "pulse.json").spectrum.tolist() == [0.5, 1, 1, 1, 0.5j]
