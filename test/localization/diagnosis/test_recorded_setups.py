"""Mistakes, and sound runs, on the outside recordings."""

import functools

import pytest
from support.diagnosis import history

from benchmarks.poses import setup_harms as harms
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case
from mpc_localization import io
from mpc_localization.localization.diagnosis import Cause, findings


@functools.cache
def recorded(folder, height_m):
    return Case.of(io.read_recording(folder), {"antenna.z": height_m})


def causes(changes):
    """All that was ever named, which must still be named at the end."""
    named = [{(finding.cause, finding.anchors) for finding in found} for _, found in changes]
    assert all(each == named[-1] for each in named)
    return named[-1] if named else set()


@pytest.mark.parametrize(
    ("name", "cause", "anchors", "by_s"),
    [
        ("mirrored-site", Cause.MIRROR, (), 7),
        ("swapped-ids", Cause.SWAP, (2, 3), 7),
        ("centimetres", Cause.UNIT, (), 1),
    ],
)
def test_a_mistake_is_named_in_time(shared_data, name, cause, anchors, by_s):
    changes = history(recorded(shared_data / "mistakes" / name, 0.3))
    assert causes(changes) == {(cause, anchors)} and changes[0][0] < by_s


def test_shuffled_ids_are_put_in_order_by_one_sided_wifi_ranges(shared_data):
    _, (finding,) = history(recorded(shared_data / "mistakes/shuffled-ids", 3.3))[-1]
    assert finding == findings.shuffled([{1: 3, 3: 4, 4: 5, 5: 1}])


@pytest.mark.parametrize("silent", [1, 2, 3, 4])
def test_a_wrong_height_is_named_among_three_anchors(shared_data, silent):
    case = recorded(shared_data / "mistakes/height-left-out", 0.1)
    changes = history(case.changed(lambda m: None if getattr(m, "anchor", 0) == silent else m))
    assert causes(changes) == {(Cause.HEIGHT, ())}


@pytest.mark.parametrize(
    ("name", "setting_m", "true_m"), [("height-left-out", 0.0, 1.8), ("lift", 0.3, 4.3)]
)
def test_the_height_is_estimated(shared_data, name, setting_m, true_m):
    changes = history(recorded(shared_data / "mistakes" / name, setting_m))
    assert causes(changes) == {(Cause.HEIGHT, ())}
    assert changes[-1][1][0].height_m == pytest.approx(true_m, abs=0.5)


@pytest.mark.parametrize(
    ("name", "harm", "to_s", "expected"),
    [
        ("plaza1", harms.mirrored, 300, (Cause.MIRROR, ())),
        ("plaza1", lambda case: harms.swapped(case, 0, 6), 300, (Cause.SWAP, (0, 6))),
        ("plaza1", lambda case: harms.in_unit(case, 0.3048), 20, (Cause.UNIT, ())),
        ("labyrinth-uwb", lambda case: harms.swapped(case, 105, 107), 60, (Cause.SWAP, (105, 107))),
        ("labyrinth-uwb", lambda case: harms.moved(case, 109, -1, -1), 150, (Cause.MOVED, (109,))),
        ("labyrinth-uwb", lambda case: harms.raised(case, 1.5), 60, (Cause.HEIGHT, ())),
    ],
)
def test_harm_to_a_measured_recording_is_named(shared_data, name, harm, to_s, expected):
    assert causes(history(harm(recorded(shared_data / name, 0.0)), to_s=to_s)) == {expected}


@pytest.mark.parametrize(
    ("name", "height_m"),
    [
        ("plaza1", 0.0),
        ("labyrinth-uwb", 0.0),
        ("uwb-outdoor", 1.0),
        ("wifi-rtt-office", 1.4),
        ("hall-wifi-rtt", 3.3),
        ("hall-ble-ranges", 3.3),
        ("flaws/corridor", 0.3),
        ("traced-warehouse-four-anchors/ranges", 1.1),
        ("traced-office-three-anchors/ranges", 1.1),
        ("traced-office-one-anchor/ranges", 1.1),
        ("mistakes/heading-90", 0.3),
        ("mistakes/unknown-anchors", 0.3),  # no single cause is the right one
    ],
)
def test_no_cause_is_named_where_none_is_right(shared_data, name, height_m):
    assert not history(recorded(shared_data / name, height_m))


def test_a_wrong_height_does_not_pass_into_the_offset(shared_data):
    case = harms.raised(recorded(shared_data / "labyrinth-uwb", 0.0).cut(0, 200), 1.5)
    outcome = case.locate(from_start=False)
    assert mark(case, outcome).is_honest
    assert abs(outcome.status.values["range_offset_m"]) < 0.3
