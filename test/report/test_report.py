import dataclasses
import itertools
from html.parser import HTMLParser

import numpy as np
import pytest
from support.tracking import ROOM, arc, traced_paths

from mpc_localization.cli.main import main
from mpc_localization.geometry import Pose, Trajectory
from mpc_localization.io import read_recording, read_site, write_recording
from mpc_localization.radio import Paths
from mpc_localization.recording import Recording
from mpc_localization.report import markup, page
from mpc_localization.report.analysis import ReportSettings, analyse

ANTENNAS = arc(25)
NAME = "<img src=x onerror=alert(1)> & $co$"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.sources, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(autouse=True)
def coarse_pictures(monkeypatch):
    monkeypatch.setattr(markup, "DPI", 30)


@pytest.fixture(scope="module")
def recording():
    paths, _ = traced_paths(ANTENNAS, order=1)
    truth = Trajectory(0.1 * np.arange(len(paths)), ANTENNAS[:, [0, 1, 3]])
    return Recording(paths=paths, truth=truth, site=ROOM)


def test_the_page_stands_alone_keeps_names_as_text_and_comes_with_walls(recording, tmp_path):
    write_recording(recording, tmp_path / NAME)
    start = map(str, recording.truth.poses[0])
    words = ["report", str(tmp_path / NAME), "-o", str(tmp_path / "page.html")]
    assert main([*words, "-p", "antenna.z:=1.2", "--initial-pose", *start]) == 0
    found = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert found.texts.count(NAME) == 2
    assert len(found.sources) == 4
    assert {"Channel statistics", "delay spread (ns)", "AoA azimuth spread (deg)"} <= set(
        found.texts
    )
    assert all(source.startswith("data:image/png") for source in found.sources)
    assert {"wall 3", "ceiling", "8.00 \N{PLUS-MINUS SIGN} 0.00"} <= set(found.texts)
    for phrase in ("the recording's truth", "position error"):
        assert any(phrase in text for text in found.texts)
    assert len(read_site(tmp_path / "page.walls.yaml").walls) == 4


def test_without_truth_the_localizer_places_the_points(recording):
    settings = ReportSettings.from_values({"antenna.z": 1.2})
    start = Pose(*recording.truth.poses[0])
    found = analyse(dataclasses.replace(recording, truth=None), settings, start=start)
    assert found.pose_source == "localizer"
    assert [surface.mapped for surface in found.reflectors.surfaces] == [True] * 6


def test_a_forgotten_antenna_height_is_pointed_out(recording):
    short = dataclasses.replace(recording, paths=recording.paths[:3])
    assert (
        "antenna.z is 0 m, but the first paths put it at 1.2 m."
        in analyse(short, ReportSettings()).notes
    )


@pytest.mark.parametrize("paths", [[Paths(0.0, 1, [])], [Paths(0.0, 1, [4.0])]])
def test_next_to_nothing_still_gives_a_page(paths):
    text = page.render(analyse(Recording(paths=paths), ReportSettings()), "little")
    assert "There is no site" in text and "nan" not in " ".join(Page(text).texts)


def test_cells_and_attributes_are_escaped():
    text = markup.element("p", markup.table([NAME], [[NAME]]), title='"><b>')
    assert "<img" not in text and "<b>" not in text and Page(text).texts.count(NAME) == 2


def test_only_a_page_is_overwritten(tmp_path, capsys):
    assert main(["report", str(tmp_path), "-o", str(tmp_path / "site.yaml")]) == 1
    assert "must end in .html" in capsys.readouterr().err


def test_the_apartments_links_each_get_their_share_of_power(shared_data, monkeypatch):
    monkeypatch.setattr(page, "MOST_PICTURED_LINKS", 1)
    snapshots = list(
        itertools.islice(read_recording(shared_data / "dw1000-apartment").snapshots, 80)
    )
    found = analyse(Recording(snapshots=snapshots), ReportSettings())
    assert {link.anchor for link in found.links} == {snapshot.anchor for snapshot in snapshots}
    texts = Page(page.render(found, "apartment")).texts
    for link in found.links:
        assert 0.3 < link.captured_share < 1 and f"{link.captured_share:.1%}" in texts
