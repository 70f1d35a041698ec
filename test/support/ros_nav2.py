"""Nav2's side of the contract: what its lifecycle manager, commander and costmaps do."""

import itertools
import time

from bond.msg import Status
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState

from mpc_localization.io.messages import pack_pose
from mpc_localization.ros.qos import latched

BOND_TIMEOUT_S = 4.0
_STATE_AFTER = {
    Transition.TRANSITION_CONFIGURE: State.PRIMARY_STATE_INACTIVE,
    Transition.TRANSITION_ACTIVATE: State.PRIMARY_STATE_ACTIVE,
    Transition.TRANSITION_DEACTIVATE: State.PRIMARY_STATE_INACTIVE,
    Transition.TRANSITION_CLEANUP: State.PRIMARY_STATE_UNCONFIGURED,
    Transition.TRANSITION_UNCONFIGURED_SHUTDOWN: State.PRIMARY_STATE_FINALIZED,
}


class LifecycleManager:
    """Checks the state after each transition, and wants a bond within half its timeout."""

    def __init__(self, ros, node="amcl", namespace=""):
        self._ros, self._node, self._prefix = ros, node, f"{namespace}/{node}"
        self.beats = []
        self._topic = f"{namespace}/bond"
        self._bond = None

    def state(self):
        return self._ros.call(GetState, f"{self._prefix}/get_state").current_state

    def change(self, transition):
        """Whether the node made the transition."""
        request = ChangeState.Request(transition=Transition(id=transition))
        succeeded = self._ros.call(ChangeState, f"{self._prefix}/change_state", request).success
        if not (succeeded and self.state().id == _STATE_AFTER[transition]):
            return False
        if transition == Transition.TRANSITION_ACTIVATE:
            self._form_bond()
        elif transition == Transition.TRANSITION_DEACTIVATE and self._bond:
            self._ros.unsubscribe(self._bond)
            self._bond = None
        return True

    def startup(self):
        assert self.change(Transition.TRANSITION_CONFIGURE)
        assert self.change(Transition.TRANSITION_ACTIVATE)

    def reset(self):
        assert self.longest_silence_s() < BOND_TIMEOUT_S
        assert self.change(Transition.TRANSITION_DEACTIVATE)
        assert self.change(Transition.TRANSITION_CLEANUP)

    def shutdown(self):
        self.reset()
        assert self.change(Transition.TRANSITION_UNCONFIGURED_SHUTDOWN)

    def longest_silence_s(self):
        times = [*self.beats, time.monotonic()]
        return max(later - earlier for earlier, later in itertools.pairwise(times))

    def _form_bond(self):
        """As in bondcpp, the subscription is made only now."""
        beats = self.beats = []

        def hear(status):
            if status.id == self._node and status.instance_id and status.active:
                beats.append(time.monotonic())

        self._bond = self._ros.node.create_subscription(Status, self._topic, hear, 100)
        self._ros.wait_until(lambda: beats, "the bond", BOND_TIMEOUT_S / 2)


def wait_until_active(ros, manager, pose):
    """The simple commander's start: a bare initial pose each second, until it is answered."""
    heard = ros.collect(PoseWithCovarianceStamped, "amcl_pose", latched())
    publisher = ros.publisher(PoseWithCovarianceStamped, "initialpose", 10)
    ros.wait_until(lambda: manager.state().label == "active", "the active state")
    sent_s = -1.0

    def answered():
        nonlocal sent_s
        if not heard and time.monotonic() > sent_s + 1:
            sent_s = time.monotonic()
            publisher.publish(pack_pose(0.0, pose))
        return heard

    return ros.wait_until(answered, "amcl_pose")
