"""Launched nodes that stand or fall together. Needs ROS's launch system."""

import os
import shutil
from typing import Any

from launch.action import Action
from launch.actions import (
    EmitEvent,
    GroupAction,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event import Event
from launch.event_handler import EventHandler
from launch.events.process import ProcessIO
from launch.launch_context import LaunchContext
from launch_ros.actions import Node

from mpc_localization.errors import MpcLocalizationError


class _NodeFailed(Event):
    name = "mpc_localization.NodeFailed"


def dying_with_launch(context: LaunchContext) -> str | None:
    """A command's prefix, by which Linux ends it when launch is killed, as by SIGTERM."""
    is_debugged = bool(context.launch_configurations.get("launch-prefix"))
    return "setpriv --pdeathsig TERM" if shutil.which("setpriv") and not is_debugged else None


def once_printed(process: Action, words: str, action: Action, context: LaunchContext) -> Action:
    """Carry out ``action`` when ``process`` first prints these words, as if it were now.

    By then, an including file's group has ended, and taken its remappings and variables along.
    """
    configurations, environment = dict(context.launch_configurations), dict(os.environ)

    def has_them(event: Event) -> bool:
        is_its = isinstance(event, ProcessIO) and event.action is process
        return is_its and words.encode() in event.text  # type: ignore[attr-defined]

    def start(later: LaunchContext) -> list[Action]:
        later.launch_configurations.update(configurations)
        os.environ.update(environment)
        return [] if later.is_shutdown else [action]

    entities = GroupAction([OpaqueFunction(function=start)])
    return RegisterEventHandler(EventHandler(matcher=has_them, entities=entities, handle_once=True))


class SupervisedNode(Node):
    """A node that its launch waits for, whatever else fails.

    If it ``is_required``, its failure ends the launch with status 1. If it ``ends_launch``, so
    does its orderly end, with status 0.
    """

    def __init__(self, *, is_required: bool = True, ends_launch: bool = False, **node: Any) -> None:
        super().__init__(on_exit=self._on_end, **node)
        self._is_required, self._ends_launch = is_required, ends_launch

    def execute(self, context: LaunchContext) -> list[Action] | None:
        actions = super().execute(context)
        # When a later action raises, launch forgets the processes that the same file has started.
        context.add_completion_future(self.get_asyncio_future())
        return actions

    def _on_end(self, event: Any, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if not event.returncode:
            return [Shutdown(reason=f"{self.node_name} has finished")] if self._ends_launch else []
        if not self._is_required:
            return []

        # Only an exception gives launch a status. Raised here, it would keep the exit's event
        # from the other handlers.
        def fail(_: LaunchContext) -> None:
            raise MpcLocalizationError(
                f"{self.node_name} ended with status {event.returncode}, so all nodes are stopped"
            )

        failure = _NodeFailed()
        handler = EventHandler(
            matcher=lambda seen: seen is failure, entities=OpaqueFunction(function=fail)
        )
        return [RegisterEventHandler(handler), EmitEvent(event=failure)]
