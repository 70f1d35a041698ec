"""Work that the localizer leaves out must change no result."""

import importlib
import subprocess
import sys

import numpy as np
import pytest
from support.localizer import FIELD, ROOM, circle, quick_case, started

from mpc_localization import io
from mpc_localization.geometry import Heading
from mpc_localization.localization.filter.search import PlaceModel, first_cell_m
from mpc_localization.localization.sensors.catalogue import SENSORS
from mpc_localization.localization.sensors.ranges.links import Links
from mpc_localization.localization.sensors.ranges.place_scores import RangePlaces, Ring
from mpc_localization.radio import Paths, Range
from mpc_localization.recording import Recording, order_key


@pytest.mark.parametrize("seed", range(20))
def test_no_place_leads_by_more_than_the_bound(seed):
    rng = np.random.default_rng(seed)
    here, sigma_m = rng.uniform(1, 6, 2), rng.choice([0.03, 0.3, 3.0])

    def error():
        return rng.uniform(-2, 2)

    rings = [
        Ring(one, np.linalg.norm(here - one.position[:2]) + sigma_m * error(), sigma_m**2)
        for one in FIELD.anchors[: 1 + seed % 4]
    ]
    model = RangePlaces(
        FIELD, rings, Links(), lambda _, points: np.zeros(len(points), bool), [2.0], 6.0, True
    )
    points = np.vstack([here, rng.uniform(*model.box, (2000, 2))])
    cell_m = first_cell_m(model, 1.0)
    for refined in (1, 3, 27):
        scores = model.score(points, cell_m / refined)
        assert scores.max() - scores[0] <= model.most_lead(here, cell_m) < 4 * len(rings) + 3


def test_skipping_hopeless_searches_changes_no_pose(monkeypatch):
    case = quick_case(circle(8, rate_hz=5), FIELD, radio="ranges")
    skipping = case.locate(from_start=False).estimates
    monkeypatch.setattr(RangePlaces, "most_lead", PlaceModel.most_lead)
    assert [e.pose for e in case.locate(from_start=False).estimates] == [e.pose for e in skipping]


def test_sensors_may_join_in_any_order_once_the_robot_is_under_way():
    parts = {Range: ("ranges", 0.0), Heading: ("ranges", 1.0), Paths: ("paths", 2.0)}
    cases = {
        radio: quick_case(circle(4), ROOM, radio=radio, heading=True)
        for radio in ("ranges", "paths")
    }
    items = [m for m in cases["paths"].measurements if type(m) not in parts]
    for kind, (radio, from_s) in parts.items():
        items += [m for m in cases[radio].measurements if type(m) is kind and m.time_s >= from_s]
    localizer = started(cases["paths"])
    *_, last = map(localizer.update, sorted(items, key=order_key))
    assert last.pose == pytest.approx(tuple(circle(4).poses[-1]), abs=0.05)
    assert {"range_scale", "heading_offset_deg", "clutter_paths"} < localizer.status().values.keys()


def test_the_catalogue_names_each_sensor_under_what_it_measures():
    for kind, entry in SENSORS.items():
        module, name = f"mpc_localization.localization.sensors.{entry}".split(":")
        assert getattr(importlib.import_module(module), name).measures is kind


def test_locating_by_ranges_loads_no_more_than_it_needs(tmp_path):
    case = quick_case(circle(2, rate_hz=5), FIELD, radio="ranges")
    ranges = [m for m in case.measurements if type(m) is Range]
    io.write_recording(Recording(ranges=ranges, truth=case.truth, site=FIELD), tmp_path)
    code = "import sys; from mpc_localization.cli.main import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", code, "locate", tmp_path, "-o", tmp_path / "poses.tum"]
    printed = subprocess.check_output(command, text=True)
    assert "position error" in printed and "sensors.ranges" in printed
    unwanted = "scipy", "matplotlib", ".survey", "sensors.paths", "sensors.levels", "front_end"
    assert not [name for name in unwanted if name in printed.splitlines()[-1]]
