import dataclasses
import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpc_localization.geometry import Heading, Odometry, Pose
from mpc_localization.localization.sequencer import Sequencer, Verdict
from mpc_localization.radio import Paths, Range, RssiScan
from mpc_localization.recording import order_key


def odometry(time_s):
    return Odometry(round(time_s, 6), Pose())


def paths(time_s, anchor=1):
    return Paths(round(time_s, 6), anchor, [3.0])


class Feed:
    """A sequencer that has heard two seconds of odometry and paths, at 10 Hz and in step."""

    def __init__(self, clock_ahead_s=0.0):
        self.sequencer, self.now_s, self._ahead_s = Sequencer(), 0.0, clock_ahead_s
        self.verdicts, self.out = [], []
        for tick in range(100, 121):
            self.at(tick / 10, odometry(tick / 10), paths(tick / 10))

    def at(self, now_s, *measurements):
        """What comes out when these arrive."""
        self.now_s, count = now_s + self._ahead_s, len(self.out)
        for measurement in measurements:
            self.verdicts.append(self.sequencer.add(measurement, self.now_s))
            self.out += self.sequencer.release(self.now_s)
        self.out += self.sequencer.release(self.now_s)
        return [(type(item), item.time_s) for item in self.out[count:]]


def test_paths_leave_at_once_and_later_odometry_stays_behind():
    feed = Feed()
    assert feed.at(12.2, odometry(12.1), odometry(12.2)) == []
    assert feed.at(12.21, paths(12.1)) == [(Odometry, 12.1), (Paths, 12.1)]


def test_paths_wait_for_their_odometry_but_not_for_ever():
    feed = Feed()
    assert feed.at(12.1, paths(12.05)) == []
    assert feed.at(12.2, odometry(12.1)) == [(Paths, 12.05)]
    assert feed.at(12.2, paths(12.2)) == []
    assert feed.at(12.71) == [(Odometry, 12.1), (Paths, 12.2)]
    for tick in range(128, 150):
        last = feed.at(tick / 10, paths(tick / 10))
    assert last == [(Paths, 14.9)]  # odometry that has stopped is no longer waited for


def test_a_rare_stream_holds_nothing_up():
    feed = Feed()
    for tick in range(121, 200):
        time_s = tick / 10
        rare = [Heading(time_s, 0.0)] if tick % 10 == 0 else []
        rare += [RssiScan(time_s, [], [])] if tick % 30 == 0 else []
        out = feed.at(time_s, odometry(time_s), *rare, paths(time_s))
        if tick > 165 and tick % 10 < 8:
            assert out[-1] == (Paths, time_s)
    assert set(feed.verdicts) == {Verdict.QUEUED}


@given(st.lists(st.floats(0, 0.2), min_size=240, max_size=240))
def test_any_shuffle_within_the_window_comes_out_in_order(delays):
    times = [10 + tick / 20 for tick in range(60)]
    sent = [m for t in times for m in (odometry(t), Range(t, 1, 3.0), paths(t), paths(t, 2))]
    arrivals = sorted(zip(delays, sent, strict=True), key=lambda pair: pair[0] + pair[1].time_s)
    sequencer, out, late = Sequencer(), [], 0
    for delay_s, measurement in arrivals:
        late += sequencer.add(measurement, measurement.time_s + delay_s) is Verdict.LATE
        out += sequencer.release(measurement.time_s + delay_s)
    out += sequencer.release(20.0)
    assert all(order_key(a) < order_key(b) for a, b in itertools.pairwise(out))
    assert len(out) + late == len(sent)
    assert late <= 0.05 * len(sent)  # only while it learns how shuffled a stream is


@pytest.mark.parametrize(
    ("time_s", "verdict"),
    [
        (0.0, Verdict.UNSTAMPED),
        (float("nan"), Verdict.UNSTAMPED),
        (1e9, Verdict.FUTURE),
        (float("inf"), Verdict.FUTURE),
        (12.0, Verdict.REPEATED),
        (11.95, Verdict.LATE),
        (2.0, Verdict.LATE),
    ],
)
def test_one_bad_stamp_harms_nothing(time_s, verdict):
    feed = Feed()
    assert feed.at(12.0, dataclasses.replace(paths(1.0), time_s=time_s)) == []
    assert feed.verdicts[-1] is verdict
    for tick in range(121, 130):
        feed.at(tick / 10, odometry(tick / 10), paths(tick / 10))
    feed.at(14.0)
    assert len(feed.out) == 2 * 30


def test_the_clock_jumps_back():
    feed = Feed()
    feed.at(1.0, odometry(1.0))
    assert feed.verdicts[-1] is Verdict.RESTARTED
    assert feed.at(1.6) == [(Odometry, 1.0)]


def test_a_bag_loops_under_the_wall_clock():
    feed = Feed(clock_ahead_s=1e9)
    for tick in range(100, 121):
        out = feed.at(tick / 10 + 2.1, odometry(tick / 10), paths(tick / 10))
    assert feed.verdicts.count(Verdict.RESTARTED) == 1
    assert out[-1] == (Paths, 12.0)


def test_one_stream_that_lags_restarts_nothing():
    feed = Feed()
    for tick in range(121, 200):
        feed.at(tick / 10, odometry(tick / 10), paths(tick / 10 - 5.05))
    assert Verdict.RESTARTED not in feed.verdicts


def test_memory_is_bounded_while_the_clock_stands_still():
    sequencer, released = Sequencer(capacity=50), 0
    for tick in range(1, 1001):
        sequencer.add(odometry(tick / 1000), 5.0)
        released += len(sequencer.release(5.0))
    assert (len(sequencer), released) == (50, 950)
