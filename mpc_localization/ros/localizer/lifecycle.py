"""A lifecycle node as Nav2's manager expects one."""

from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.lifecycle import LifecycleNodeMixin, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter

from mpc_localization.errors import MpcLocalizationError, SettingError
from mpc_localization.ros.base import BaseNode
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
        self._is_configured = False
        self._survive_wrong_transitions()

    def configure(self) -> None:
        """Read the parameters and the files, or raise one of the package's errors."""

    def set_active(self, is_active: bool) -> None:
        """Start or stop publishing."""

    def clean_up(self) -> None:
        """Forget what must not outlive a configuration."""

    def settings_changed(self, values: dict[str, object]) -> None:
        """Take checked values that were set on the running node."""

    def manage_settings(self, groups: Sequence[type[Settings]], any_time: Sequence[str]) -> None:
        """Declare the groups. Only the names in ``any_time`` can be set once configured."""
        for kind in groups:
            self.declare_settings(kind, read_only=False)
        self._declared = {entry.name: entry for kind in groups for entry in kind.declarations()}
        self._any_time = any_time
        self.add_on_set_parameters_callback(self._on_set_parameters)

    def start_alone(self) -> None:
        """Configure and activate; a failure ends the process, with its cause."""
        if self.trigger_configure() != TransitionCallbackReturn.SUCCESS:
            raise self._failure
        self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            self.configure()
        except Exception as error:  # rclpy would swallow it without a word
            is_ours = isinstance(error, MpcLocalizationError | OSError)
            self._failure = MpcLocalizationError(str(error)) if is_ours else error
            self.get_logger().error(f"cannot configure: {error if is_ours else repr(error)}")
            return TransitionCallbackReturn.FAILURE
        self._is_configured = True
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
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
        service = self._service_change_state
        change = service.callback

        def answer(request: Any, response: Any) -> Any:
            try:
                return change(request, response)
            except rclpy_implementation.RCLError:
                response.success = False
                return response

        service.callback = answer

    def _on_set_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        values: dict[str, object] = {}
        try:
            for change in changes:
                if declaration := self._declared.get(change.name):
                    values[change.name] = declaration.check(change.value)
                    if self._is_configured and change.name not in self._any_time:
                        raise SettingError(f"{change.name} can be set only while unconfigured")
        except SettingError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings_changed(values)
        return SetParametersResult(successful=True)
