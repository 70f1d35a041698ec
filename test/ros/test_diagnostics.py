import pytest

pytest.importorskip("diagnostic_msgs")

from diagnostic_msgs.msg import DiagnosticStatus

from mpc_localization.ros import diagnostics
from mpc_localization.ros.diagnostics import Health, Problems


@pytest.fixture
def clock(monkeypatch):
    class Clock:
        now_s = 100.0

        def monotonic(self):
            return self.now_s

    monkeypatch.setattr(diagnostics, "time", Clock())
    return diagnostics.time


def test_a_fault_is_logged_once_shown_for_a_while_and_counted_for_ever(clock):
    log = []
    problems = Problems(log.append)
    for _ in range(3):
        problems.report("late", "a message was late")
    assert log == ["a message was late"]
    assert problems.status("/node", Health()).level == DiagnosticStatus.WARN
    clock.now_s += 6
    status = problems.status("/node", Health())
    assert (status.level, status.message) == (DiagnosticStatus.OK, "running")
    assert [(pair.key, pair.value) for pair in status.values] == [("late", "3")]


def test_only_a_complaint_that_lasts_is_logged(clock):
    log = []
    problems = Problems(log.append)
    for second in range(30):
        clock.now_s += 1
        brief = ("starting",) if second < 5 else ()
        problems.status("/node", Health(warnings=(f"lengths are {second} cm off", *brief)))
    assert log == ["lengths are 11 cm off"]
