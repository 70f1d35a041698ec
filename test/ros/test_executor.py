import pytest
from support.ros import RosGraph

# isort: split
from std_msgs.msg import Float64

from mpc_localization.ros import executor as module
from mpc_localization.ros.executor import Executor, Patient, Seldom

pytestmark = pytest.mark.ros


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    with RosGraph(tmp_path_factory.mktemp("ros")) as graph:
        yield graph


@pytest.fixture
def node(ros, monkeypatch):
    """A busy node, whose tick comes only when a test asks for it."""
    monkeypatch.setattr(module, "TICK_S", 1e3)
    with ros.other_node() as other:
        other.ticks = []
        executor = Executor(lambda: other.ticks.append(1), lambda: True, other.context)
        executor.add_node(other)
        yield other
        executor.shutdown()


def listen(node, topic, group=None):
    heard = []
    node.create_subscription(
        Float64, topic, lambda message: heard.append(message.data), 100, callback_group=group
    )
    return heard


def send(node, topic, *numbers):
    """Within one node, DDS has delivered a message when ``publish`` returns."""
    publisher = node.create_publisher(Float64, topic, 100)
    for number in numbers:
        publisher.publish(Float64(data=float(number)))


def test_messages_that_can_wait_wake_nobody_and_are_all_read_afterwards(node):
    heard, beats = listen(node, "slow", Patient(lambda: True)), []
    node.create_timer(0.3, lambda: beats.append(1))
    send(node, "slow", 1, 2, 3)
    node.executor.spin_once()
    assert beats and heard == [1, 2, 3]


def test_a_message_that_cannot_wait_ends_the_wait(node):
    heard = listen(node, "slow", Patient(lambda: False))
    send(node, "slow", 4, 5)
    node.executor.spin_once()
    assert heard == [4, 5] and not node.ticks


def test_a_busy_node_reads_its_rare_topics_with_the_tick(node, monkeypatch):
    heard = listen(node, "rare", Seldom())
    send(node, "rare", 1)
    node.executor.spin_once(0.01)
    assert not heard
    monkeypatch.setattr(module, "TICK_S", 0.01)
    node.executor.spin_once()
    assert heard == [1] and node.ticks == [1]


def test_a_flood_on_one_topic_holds_up_neither_another_nor_the_caller(node):
    flood, other = listen(node, "flood"), listen(node, "other")
    send(node, "flood", *range(100))
    send(node, "other", 1)
    node.executor.spin_once()
    assert other == [1] and 0 < len(flood) < 100


def test_a_subscription_that_a_callback_destroys_is_not_read_and_the_others_lose_nothing(node):
    node.create_subscription(Float64, "x", lambda _: node.destroy_subscription(doomed), 10)
    doomed = node.create_subscription(Float64, "x", lambda _: heard.append("doomed"), 10)
    heard = listen(node, "x")
    send(node, "x", 1)
    node.executor.spin_once()
    assert heard == [1]
