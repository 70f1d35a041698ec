import time

import pytest
from support.ros import RosGraph

# isort: split
from std_msgs.msg import Float64

from mpc_localization.ros.executor import Executor, Routine

pytestmark = pytest.mark.ros


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    with RosGraph(tmp_path_factory.mktemp("ros")) as graph:
        yield graph


@pytest.fixture
def node(ros):
    with ros.other_node() as other:
        other.dispatcher = Executor(other)
        yield other


def send(node, topic, *numbers):
    """Within one node, DDS has delivered a message when ``publish`` returns."""
    publisher = node.create_publisher(Float64, topic, 10)
    node.dispatcher.spin_once(0.0)
    for number in numbers:
        publisher.publish(Float64(data=number))


def test_messages_that_can_wait_wake_nobody_and_are_all_read_afterwards(node):
    heard, patience = [], [True]
    subscription = node.create_subscription(Float64, "slow", lambda m: heard.append(m.data), 10)
    node.executor.let_wait(subscription, lambda: patience[0])
    send(node, "slow", 1.0, 2.0, 3.0)
    began_s = time.monotonic()
    node.executor.spin_once(0.1)
    assert time.monotonic() - began_s > 0.09 and heard == [1, 2, 3]

    patience[0] = False
    send(node, "slow", 4.0, 5.0)
    node.executor.spin_once(1e6)
    assert heard == [1, 2, 3, 4]


def test_a_subscription_that_a_callback_destroys_is_not_read_and_the_others_lose_nothing(node):
    heard = []
    first = node.create_subscription(Float64, "x", lambda _: node.destroy_subscription(doomed), 10)
    doomed = node.create_subscription(Float64, "x", lambda _: heard.append("doomed"), 10)
    node.create_subscription(Float64, first.topic, lambda m: heard.append(m.data), 10)
    send(node, "x", 1.0)
    for _ in range(3):
        node.executor.spin_once(0.0)
    assert heard == [1]


def test_a_routine_ends_the_wait_and_rests_once_cancelled(node):
    beats = []
    node.executor.routines.append(routine := Routine(0.01, lambda: beats.append(1)))
    while len(beats) < 3:
        node.executor.spin_once(1e6)
    routine.cancel()
    node.executor.spin_once(0.03)
    assert len(beats) == 3
