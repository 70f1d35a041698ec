import numpy as np
import pytest
import yaml
from PIL import Image
from support.files import drawn_room, save_map

from mpc_localization.cli.main import main
from mpc_localization.geometry import AccessPoint, Anchor, Site, segments
from mpc_localization.io import read_site, write_site
from mpc_localization.localization.coverage import Radio, find_floor, map_coverage

WALLS = segments.ring_walls(np.array([[0.0, 0], [6, 0], [6, 4], [0, 4]]))
TWO = Anchor(1, (1, 2, 2.2)), Anchor(7, (5, 2, 2.2))


@pytest.fixture
def coverage(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(site, *words):
        write_site(site, "site.yaml")
        status = main(["coverage", "site.yaml", *words])
        return status, "".join(capsys.readouterr())

    return run


def test_a_site_becomes_a_picture_and_a_summary(coverage):
    status, text = coverage(Site(WALLS, anchors=TWO), "--radio", "Ranges", "--plot", "map.png")
    assert status == 0
    assert "2 anchors" in text and "24 m^2 inside the walls" in text and "is ambiguous." in text
    assert "No area" not in text
    with Image.open("map.png") as picture:
        assert len(picture.getcolors(1 << 24)) > 100


def test_one_range_gives_no_fix_and_still_a_picture(coverage):
    status, text = coverage(Site(WALLS, anchors=TWO[:1]), "--radio", "ranges", "--plot", "map.svg")
    assert status == 0 and "no fix anywhere" in text


def test_suggestions_are_added_to_the_site_as_printed(coverage):
    words = "--radio", "ranges", "--suggest", "1", "-o", "more.yaml"
    status, text = coverage(Site(WALLS, anchors=TWO), *words)
    *old, new = read_site("more.yaml").anchors
    assert (status, tuple(old), new.id, new.position[2]) == (0, TWO, 2, 2.2)
    assert yaml.safe_load(text.splitlines()[1]) == [{"id": 2, "position": list(new.position)}]
    coverage(Site(WALLS, anchors=TWO), *words, "--replace", "--anchor-height", "1.5")
    assert [anchor.position[2] for anchor in read_site("more.yaml").anchors] == [1.5]


def test_a_site_of_access_points_is_mapped_for_wifi_and_gets_more_of_those(coverage):
    site = Site(WALLS, access_points=[AccessPoint("02:00:00:00:00:01", (1, 1, 2))])
    assert "Wi-Fi levels, 3 access points" in coverage(site, "--suggest", "2", "-o", "new.yaml")[1]
    assert len({point.bssid for point in read_site("new.yaml").access_points}) == 3


def test_the_floor_may_be_an_area_or_a_map(coverage, tmp_path):
    site = Site(anchors=TWO)
    assert "12 m^2 in the given" in coverage(site, "--area", "4", "0", "0", "3")[1]
    save_map(tmp_path, drawn_room())
    assert "that the map shows as free" in coverage(site, "--map", "map.yaml")[1]


@pytest.mark.parametrize(
    ("site", "words", "cause"),
    [
        (Site(WALLS), "", "site.yaml: has no anchors; --suggest"),
        (Site(WALLS, anchors=TWO), "--radio wifi", "has no access points"),
        (Site(floor=0.0), "--suggest 2", "neither walls nor radios"),
        (Site(WALLS), "--suggest 0", "1 to 100"),
        (Site(WALLS), "--suggest 100", "have room for"),
        (Site(WALLS), "--suggest 1 --bandwidth 500", "in hertz"),
        (Site(WALLS), "--suggest 1 --range-noise 0.1", "for the radio ranges"),
        (Site(WALLS), "--suggest 1 --area 0 0 nan 1", "two opposite corners"),
        (Site(WALLS, 0, 2.5), "--suggest 1 --anchor-height 3", "floor and ceiling"),
        (Site(WALLS, anchors=TWO), "-o new.yaml", "go with --suggest"),
        (Site(WALLS, anchors=TWO), "--suggest 1 --replace -o site.yaml", "would lose"),
    ],
)
def test_what_cannot_be_mapped_is_refused_with_its_cause(coverage, site, words, cause):
    status, text = coverage(site, *words.split())
    assert status == 1 and cause in text


def test_only_the_nearest_anchors_answer(coverage):
    corners = [Anchor(n, (x, y, 2.2)) for n, (x, y) in enumerate([(1, 1), (5, 1), (5, 3), (1, 3)])]
    site, spot = Site(WALLS, anchors=corners), [1.5, 1.2]
    floor = find_floor(site)
    three = map_coverage(site, Radio("ranges", nearest=3)).bound_at(spot)
    without = Site(WALLS, anchors=[corners[0], corners[1], corners[3]])
    assert three == pytest.approx(
        map_coverage(without, Radio("ranges"), floor=floor).bound_at(spot)
    )
    assert three > map_coverage(site, Radio("ranges")).bound_at(spot)
    assert "no fix anywhere" in coverage(site, "--radio", "ranges", "--nearest", "1")[1]
    words = "--radio", "ranges", "--nearest", "3", "--suggest", "5", "--replace"
    status, text = coverage(site, *words)
    assert status == 0 and "to the nearest 3" in text and "no fix" not in text


def test_the_threshold_that_is_advised_for_a_faint_map_is_taken(coverage, tmp_path, caplog):
    grey = np.full((100, 140), 254, np.uint8)
    grey[[9, 10, 90, 91], 9:132] = grey[9:92, [9, 10, 130, 131]] = 120
    Image.fromarray(grey).save("map.pgm")
    keys = "resolution: 0.05, origin: [-0.5, -0.5, 0], occupied_thresh: 0.65, free_thresh: 0.196"
    (tmp_path / "map.yaml").write_text(f"{{image: map.pgm, {keys}}}")
    words = Site(WALLS, anchors=TWO), "--radio", "ranges", "--map", "map.yaml"
    coverage(*words)
    advice = caplog.text[caplog.text.index("--occupied-thresh") :].split()[:2]
    caplog.clear()
    assert coverage(*words, *advice)[0] == 0 and "faint" not in caplog.text
