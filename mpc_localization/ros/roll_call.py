"""Waiting for other nodes to run, so that a run's first messages are not lost."""

from collections.abc import Iterable

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from mpc_localization.ros.base import DIAGNOSTICS, PEERS, BaseNode


class RollCall:
    """Strikes each named node off ``missing`` once it reports no error and has found the rest.

    DDS discovers pair by pair, and two nodes that we can both hear may be seconds from hearing
    each other.
    """

    def __init__(self, node: BaseNode, names: Iterable[str]) -> None:
        self.missing = {name.strip() for name in names if name.strip()}
        self._node, self._everyone = node, {node.get_name(), *self.missing}
        if self.missing:
            self._listener = node.create_subscription(DiagnosticArray, DIAGNOSTICS, self._take, 100)

    def _take(self, message: DiagnosticArray) -> None:
        for status in message.status:
            namespace, _, name = status.name.rpartition("/")
            peers = {peer for v in status.values if v.key == PEERS for peer in v.value.split()}
            is_ready = status.level < DiagnosticStatus.ERROR and self._everyone <= {name, *peers}
            if is_ready and namespace == self._node.get_namespace().rstrip("/"):
                self.missing.discard(name)
        if not self.missing:
            self._node.destroy_subscription(self._listener)
