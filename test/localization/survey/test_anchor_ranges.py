"""Anchors that range to each other."""

import dataclasses

import numpy as np
import pytest
from support.seeds import on_most_seeds

from benchmarks.poses.installations import Flaws
from benchmarks.sites.survey_drives import anchor_places, factory, installed, surveyed
from benchmarks.sites.survey_network import by_scaling, shape_errors
from mpc_localization import InputError, io
from mpc_localization.cli.main import main
from mpc_localization.geometry import Site
from mpc_localization.localization.survey import survey

SQUARE = [(1, 2, 8), (2, 3, 6), (3, 4, 8), (4, 1, 6), (1, 3, 10), (2, 4, 10)]


def test_blocked_links_are_borne_better_than_by_a_robust_fit_and_within_the_deviations():
    ratios, within = [], []
    for seed in range(7):
        site, rows = factory(seed)
        result = survey([], anchor_ranges=rows, anchor_height_m=4.0)
        true = anchor_places(site, result.site)
        errors = shape_errors(anchor_places(result.site, result.site), true)
        theirs = shape_errors(by_scaling(rows), anchor_places(site, site))
        ratios.append(np.mean(np.abs(errors)) / np.mean(np.abs(theirs)))
        sigmas = np.array([one.sigmas_m[:2] for one in result.anchors.values()])
        within.append(np.mean(np.abs([errors.real, errors.imag]) < 2 * sigmas.T))
    assert np.median(ratios) < 0.7 and np.median(within) > 0.9


@on_most_seeds
def test_three_listed_anchors_give_the_frame_and_the_side(seed):
    site, rows = factory(seed, 12, blocked=0.05)
    listed = Site(anchors=[site.anchors[row] for row in (0, 2, 10)])
    result = survey([], anchor_ranges=rows, anchor_height_m=4.0, site=listed)
    assert np.abs(anchor_places(result.site, site) - anchor_places(site, site)).max() < 0.5
    assert not any("mirror" in line for line in result.warnings)


def test_what_the_links_leave_open_is_said():
    rows = [*SQUARE, (5, 1, 5), (5, 2, 5), (6, 3, 4), (7, 8, 3), (2, 2, 0)]
    result = survey([], anchor_ranges=rows, anchor_height_m=2.0)
    assert result.anchors[5].twin and result.anchors[5].worst_m > 3
    for words in "mirror image", "anchor 5 is loosely held", "anchor(s) 6, 7, 8 have no two links":
        assert any(words in line for line in result.warnings)


@on_most_seeds
def test_beside_a_drive_they_sharpen_the_survey(seed):
    case = installed(seed, Flaws(anchors=6, local_m=0.2, rate_hz=3))
    true = case.site.anchors
    rows = [
        (a.id, b.id, np.linalg.norm(np.subtract(a.position, b.position)))
        for a in true
        for b in true
    ]
    alone, both = (surveyed(case, poses=case.truth, anchor_ranges=given) for given in ([], rows))
    errors_m = [
        anchor_places(one.site, case.site) - anchor_places(case.site, case.site)
        for one in (alone, both)
    ]
    assert np.std(errors_m[1]) < 0.8 * np.std(errors_m[0])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"anchor_height_m": None}, "give --anchor-height"),
        ({"anchor_ranges": SQUARE[:2]}, "needs 3 to 500 anchors"),
        ({"site": dataclasses.replace(Site(), walls=np.array([[0, 0, 9, 0]]))}, "nothing ties"),
    ],
)
def test_links_that_cannot_be_surveyed_say_why(given, cause):
    with pytest.raises(InputError, match=cause):
        survey([], **{"anchor_ranges": SQUARE, "anchor_height_m": 2.0, **given})


def test_the_command_needs_only_the_file_and_the_height(tmp_path, capsys):
    lines = [f"0x0CA{one};0x0CA{other};{1000 * range_m}" for one, other, range_m in SQUARE]
    (tmp_path / "Anchor_Ranges.csv").write_text("\n".join(["Anchor;Other;Range_mm", *lines]))
    site_file, plot = tmp_path / "site.yaml", tmp_path / "site.png"
    main(
        ["survey", str(tmp_path), "--anchor-height", "2", "-o", str(site_file), "--plot", str(plot)]
    )
    assert "anchor 0x0CA3: at x +" in capsys.readouterr().out
    assert io.read_site(site_file).anchor(0x0CA3).position == pytest.approx((8, 6, 2), abs=0.3)
