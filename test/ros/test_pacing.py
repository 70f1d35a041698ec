import pytest

pytest.importorskip("rclpy")

from support.ros import RosGraph

# isort: split
from std_msgs.msg import Header

from mpc_localization.ros import pacing
from mpc_localization.ros.diagnostics import Problems
from mpc_localization.ros.pacing import InFlight, Pace

SENT, HEARD = 1, -1


@pytest.mark.parametrize(
    ("reports", "oldest_s"),
    [
        ([(4.0, SENT), (4.0, SENT), (4.0, HEARD)], 4.0),
        ([(4.0, SENT), (4.0, HEARD), (4.0, SENT)], 4.0),
        ([(4.0, HEARD), (4.0, SENT), (4.0, SENT), (4.0, HEARD)], None),
        ([(4.0, SENT), (4.1, SENT), (4.2, SENT), (4.1, HEARD)], 4.2),
        ([(4.1, HEARD), (4.0, SENT), (4.1, SENT)], None),
    ],
)
def test_each_measurement_of_a_stamp_must_be_heard(reports, oldest_s):
    in_flight = InFlight()
    for report in reports:
        in_flight.count(*report)
    assert in_flight.oldest_s() == oldest_s


@pytest.mark.ros
def test_a_reporter_that_never_gets_its_name_holds_the_start_only_for_a_while(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(pacing, "_NAMELESS", "probe")
    with RosGraph(tmp_path) as ros, ros.other_node() as node:
        logged = []
        node.problems = Problems(logged.append)
        pace = Pace(node, lambda: None)
        assert pace.may_begin()
        ros.publisher(Header, pacing.PROGRESS)
        ros.wait_until(lambda: not pace.may_begin(), "the reporter to be found")
        monkeypatch.setattr(pacing, "_PATIENCE_S", 0.0)
        ros.wait_until(pace.may_begin, "the patience to end")
        assert logged == ["no longer waiting for probe"]
