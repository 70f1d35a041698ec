import math

import pytest

from mpc_localization import InputError
from mpc_localization.io.scenario_file import read_scenario

WORLD = """\
walls: [[0, 0, 5, 0], [5, 0, 5, 4]]
anchors: [{id: 1, position: [1, 1, 2]}]
scatterers: [[2, 2, 1]]
"""
SCENARIO = """\
world: room.yaml
route: [[2, 1], [4, 3]]
sounder:
  bandwidth_hz: 5e8
outages: [{start_s: 3, anchor: 1}]
kidnaps: [{time_s: 2, to: [1, 2, 90]}]
parameters: {localizer: {max_order: 1}}
"""


def write(folder, scenario=SCENARIO, world=WORLD, encoding="utf-8"):
    (folder / "room.yaml").write_text(world, encoding=encoding)
    (folder / "run.yaml").write_text(scenario, encoding=encoding)
    return folder / "run.yaml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scenario_finds_its_world_beside_it(tmp_path, encoding):
    scenario = read_scenario(write(tmp_path, encoding=encoding))
    assert scenario.settings.sounder.bandwidth_hz == 5e8
    assert scenario.world.scatterers.tolist() == [[2, 2, 1]]
    assert scenario.outages == ((3, math.inf, 1),)
    assert scenario.kidnaps[0].pose == pytest.approx((1, 2, math.pi / 2))
    assert scenario.localizer_values()["localizer.max_order"] == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("bandwidth_hz", "bandwith_hz", "run.yaml, line 4: .*did you mean 'sounder.bandwidth_hz'"),
        ("5e8", "wide", "run.yaml, line 4: sounder.bandwidth_hz must be a number"),
        ("route", "rout", "line 2: .*did you mean 'route'"),
        ("[[2, 1], [4, 3]]", "[]", "line 2: a route needs"),
        ("room.yaml", "labb", "line 1: .*did you mean 'lab'"),
        ("anchor: 1", "anchor: 7", "run.yaml: anchor 7 is not in the site"),
        ("scatterers", "scaterers", "room.yaml, line 3: .*did you mean 'scatterers'"),
        ("scatterers: [[2, 2, 1]]", "materials: {walls: jelly}", "line 3: unknown material"),
        ("outages", "duration_s: 1e6\noutages", "more than 5,000,000 steps"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_scenario(write(tmp_path, SCENARIO.replace(old, new), WORLD.replace(old, new)))
