"""Mistakes, and errors that are none, on simulated drives."""

import math
import pickle
import re
import statistics
from dataclasses import replace

import pytest
from support.diagnosis import HALL, dead_reckoned, drive, history, without_odometry
from support.seeds import on_most_seeds

from benchmarks.poses import setup_harms as harms
from benchmarks.poses.installations import flawed
from mpc_localization.geometry import Anchor, Pose, Site
from mpc_localization.localization.diagnosis import Cause, Diagnosis, findings
from mpc_localization.localization.diagnosis.window import Window
from mpc_localization.radio import Range

SQUARE = ((0, -2, 2.5), (12, -2, 2.5), (12, 10, 2.5), (0, 10, 2.5))
WORDS = {
    Cause.MIRROR: "mirror",
    Cause.SWAP: "swap",
    Cause.MOVED: "moved",
    Cause.HEIGHT: "height",
    Cause.UNIT: "range_m",
}


def named(found):
    return {(finding.cause, finding.anchors) for finding in found}


def test_a_message_holds_its_own_word_and_no_other():
    examples = [
        findings.mirrored(),
        findings.swapped(3, 2),
        findings.shuffled([{1: 2, 2: 3, 3: 1}]),
        findings.shuffled([]),
        findings.moved(4, 1.0, 2.0, 3.0),
        findings.wrong_height(1.8, 0.0, 2.6),
        findings.wrong_unit(["feet"]),
    ]
    for finding in findings.as_alternatives(examples):
        words = [word for word in (*WORDS.values(), "heading") if word in finding.message]
        assert words == [WORDS[finding.cause]]


@on_most_seeds
def test_a_mirror_is_named_soon_and_stays_while_parked(seed):
    ((when_s, found),) = history(harms.mirrored(drive(seed, duration_s=150, parked=(15, 140))))
    assert when_s < 10 and named(found) == {(Cause.MIRROR, ())}


@pytest.mark.parametrize("wheels", [True, False])
def test_a_swap_names_both_anchors(wheels):
    case = harms.swapped(drive(0, duration_s=30), 1, 2)
    ((_, found),) = history(case if wheels else without_odometry(case))
    assert named(found) == {(Cause.SWAP, (1, 2))}


@pytest.mark.parametrize("odometry", ["encoders", "none"])
@on_most_seeds
def test_shuffled_ids_are_put_in_order(seed, odometry):
    order = {1: 3, 2: 1, 3: 6, 4: 2, 6: 4}
    changes = history(harms.shuffled(flawed(seed, 30, anchors=6, odometry=odometry), order))
    assert changes and changes[-1][1] == (findings.shuffled([order]),)


def test_a_roughly_measured_site_is_seldom_under_suspicion():
    suspicious = []
    for seed in range(8):
        case = flawed(seed, 40, anchors=4 + seed % 3, noise_m=0.02, local_m=0.04, tape_m=0.12)
        diagnosis = Diagnosis(case.site, case.values["antenna.z"])
        for reading, pose in dead_reckoned(case):
            diagnosis.observe(reading, pose)
            suspicious.append(diagnosis.is_suspicious or bool(diagnosis.findings))
    assert statistics.mean(suspicious) < 0.1


def test_causes_that_fit_equally_are_all_named():
    _, found = history(harms.mirrored(drive(1, SQUARE, 30)))[-1]
    assert named(found) == {(Cause.MIRROR, ()), (Cause.SWAP, (1, 3)), (Cause.SWAP, (2, 4))}


def test_a_moved_anchor_is_placed():
    errors_m = []
    for seed in range(5):
        changes = history(harms.moved(drive(seed, duration_s=90), 3, 2.0, 1.0))
        assert all(named(found) <= {(Cause.MOVED, (3,))} for _, found in changes)
        text = "".join(finding.message for _, found in changes[-1:] for finding in found)
        place = re.search(r"\((.+), (.+)\)", text)
        errors_m.append(math.dist(map(float, place.groups()), HALL[2][:2]) if place else math.inf)
    assert statistics.median(errors_m) < 0.5


def test_a_lift_is_followed_up_and_cleared_when_down():
    heights_m = []
    for seed in range(5):
        sound = drive(seed, [(x, y, 6.0) for x, y, _ in HALL], 110)
        up = harms.lifted(sound, 2.5, 10, 10)
        down = harms.lifted(replace(up, values={"antenna.z": 2.8}), -2.5, 45, 10)
        *changes, (cleared_s, last) = history(replace(down, values=sound.values))
        assert all(named(found) == {(Cause.HEIGHT, ())} for _, found in changes)
        heights_m += [found[0].height_m for when_s, found in changes if 20 < when_s < 45]
        assert not last and cleared_s > 55
    assert statistics.median(heights_m) == pytest.approx(2.8, abs=0.5)


@pytest.mark.parametrize(
    ("name", "unit_m"),
    [("feet", 0.3048), ("inches", 0.0254), ("centimetres", 0.01), ("millimetres", 0.001)],
)
def test_a_unit_is_named_while_parked(name, unit_m):
    # Off the centre, where equal ranges in another unit would also fit another height.
    site = Site(anchors=[Anchor(k, position) for k, position in enumerate(HALL)])
    diagnosis = Diagnosis(site, 0.3)
    for burst in range(4):
        for anchor in site.anchors:
            range_m = math.dist(anchor.position, (3.0, 2.0, 0.3)) + 0.1
            diagnosis.observe(Range(0.1 * burst, anchor.id, range_m / unit_m), None)
    (finding,) = diagnosis.findings
    assert finding.cause is Cause.UNIT and f" in {name}:" in finding.message


def test_a_finding_outlasts_a_new_track_and_goes_when_the_ids_are_put_right():
    sound = drive(0, duration_s=130)
    diagnosis = Diagnosis(sound.site, 0.3)
    other = {1: 2, 2: 1}
    wrong = sound.changed(
        lambda m: replace(m, anchor=other.get(m.anchor, m.anchor)) if isinstance(m, Range) else m
    )
    history(wrong, to_s=20, diagnosis=diagnosis)
    diagnosis.forget_track()
    assert not history(sound, 20.1, 21, diagnosis)
    assert named(diagnosis.findings) == {(Cause.SWAP, (1, 2))}
    assert [found for _, found in history(sound, 21.1, diagnosis=diagnosis)] == [()]


@pytest.mark.parametrize("seed", range(6))
def test_rough_but_sound_radios_draw_no_finding(seed):
    case = drive(seed, noise_m=(0.02, 0.2, 2.0)[seed % 3], rough=1.0, blocked=0.3)
    assert not history(case if seed < 4 else without_odometry(case))


@pytest.mark.parametrize("anchors", [[(6, 4, 0.3)], [(6, 4, 0.3), (7, 4, 0.3)]])
def test_few_anchors_and_no_walls_draw_no_finding(anchors):
    assert not history(drive(0, anchors, 200))


def test_being_carried_off_unnoticed_draws_no_finding():
    before, after = drive(0, duration_s=20), drive(1, duration_s=40)
    diagnosis, end = Diagnosis(before.site, 0.3), Pose()
    for reading, end in dead_reckoned(before):
        diagnosis.observe(reading, end)
    for reading, pose in dead_reckoned(after):
        diagnosis.observe(replace(reading, time_s=reading.time_s + 20), end.compose(pose))
        assert not diagnosis.findings


@pytest.mark.filterwarnings("error")
def test_senseless_readings_do_not_hide_a_mirror():
    case = harms.mirrored(drive(0, duration_s=30))
    diagnosis = Diagnosis(case.site, 0.3)
    senseless = (math.nan, math.inf, 1e30, 65535.0, 0.0, -1.0)
    for index, (reading, pose) in enumerate(dead_reckoned(case)):
        if index % 31 == 0:
            reading = replace(reading, range_m=senseless[index // 31 % len(senseless)])
        diagnosis.observe(reading, pose)
        diagnosis.observe(replace(reading, anchor=99), pose)
    assert named(diagnosis.findings) == {(Cause.MIRROR, ())}


def test_the_window_is_bounded():
    case = drive(0, duration_s=300)
    sizes = []
    for to_s in (60, 300):
        window = Window(with_odometry=True)
        for reading, pose in dead_reckoned(case):
            if reading.time_s < to_s:
                window.add(reading.time_s, reading.anchor, reading.range_m, pose)
        sizes.append(len(pickle.dumps(window)))
    assert sizes[1] < 1.2 * sizes[0]
