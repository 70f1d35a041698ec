"""A lifecycle node as Nav2's manager expects one."""

from collections.abc import Sequence
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNodeMixin, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter

from mpc_localization.errors import MpcLocalizationError
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.diagnostics import Health
from mpc_localization.ros.localizer.bond import Bond
from mpc_localization.settings import Settings


class ManagedNode(LifecycleNodeMixin, BaseNode):
    """Keeps the bond while active, and guards the parameters. Subclasses fill in the hooks.

    Topics and services exist in every state, so that a cycle needs no new discovery.
    """

    def __init__(self, name: str) -> None:
        BaseNode.__init__(self, name)
        LifecycleNodeMixin.__init__(self)
        self._bond = Bond(self)
        self._is_configured = self._was_active = False
        self._failure: Exception | None = None
        self._survive_wrong_transitions()

    def configure(self, values: dict[str, object]) -> None:
        """Take the parameters and read the files, or raise one of the package's errors."""

    def reconfigure(self, values: dict[str, object], changed: set[str]) -> None:
        """The same when parameters are set on the configured node; an error refuses them."""

    def set_active(self, is_active: bool) -> None:
        """Start or stop publishing."""

    def clean_up(self) -> None:
        """Forget what must not outlive a configuration."""

    def manage_settings(self, groups: Sequence[type[Settings]]) -> None:
        """Declare the groups, which can be set in any state."""
        for kind in groups:
            self.declare_settings(kind, read_only=False)
        self._declared = {entry.name: entry for kind in groups for entry in kind.declarations()}
        self.add_on_set_parameters_callback(self._on_set_parameters)

    def start_alone(self) -> None:
        """Configure and activate; a failure ends the process, with its cause."""
        self.trigger_configure()
        if self._failure:
            raise self._failure
        self.trigger_activate()

    def idle_health(self) -> Health:
        """Why the node is not active."""
        if self._failure:
            return Health(f"cannot configure: {self._failure}", failed=True)
        waiting = () if self._was_active else ("waiting for a lifecycle manager to start it",)
        return Health("inactive", warnings=waiting)

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            self.configure(self._values())
        except Exception as error:  # rclpy would swallow it without a word
            is_ours = isinstance(error, MpcLocalizationError | OSError)
            self._failure = MpcLocalizationError(str(error)) if is_ours else error
            self.get_logger().error(f"cannot configure: {error if is_ours else repr(error)}")
            self.publish_diagnostics()
            return TransitionCallbackReturn.FAILURE
        self._is_configured, self._failure = True, None
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._was_active = True
        self.set_active(True)
        self._bond.start()
        if not self._bond.is_available:
            self.get_logger().info("the package bond is missing; Nav2's manager would need it")
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.set_active(False)
        self._bond.stop()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.clean_up()
        self._is_configured = False
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.on_deactivate(state)

    def close(self) -> None:
        self._bond.stop()

    def _survive_wrong_transitions(self) -> None:
        """Up to Jazzy, rclpy raises, and ends the process, on a transition that does not apply."""
        (service,) = (each for each in self.services if each.srv_type is ChangeState)
        change = service.callback

        def answer(request: Any, response: Any) -> Any:
            try:
                return change(request, response)
            except RuntimeError:
                response.success = False
                return response

        service.callback = answer

    def _values(self) -> dict[str, object]:
        return {name: self.get_parameter(name).value for name in self._declared}

    def _on_set_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            given = {
                change.name: self._declared[change.name].check(change.value)
                for change in changes
                if change.name in self._declared
            }
            if given and self._is_configured:
                self.reconfigure({**self._values(), **given}, set(given))
        except (MpcLocalizationError, OSError) as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
