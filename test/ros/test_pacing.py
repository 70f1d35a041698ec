import pytest

pytest.importorskip("rclpy")

from mpc_localization.ros.pacing import InFlight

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
