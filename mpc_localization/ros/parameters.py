"""ROS parameters, made from the declarations of a group of settings."""

import difflib
import sys
from collections.abc import Mapping
from typing import TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, ParameterType
from rclpy.node import Node

from mpc_localization.settings import Declaration, Settings

S = TypeVar("S", bound=Settings)

_TYPES = {
    bool: ParameterType.PARAMETER_BOOL,
    int: ParameterType.PARAMETER_INTEGER,
    float: ParameterType.PARAMETER_DOUBLE,
    str: ParameterType.PARAMETER_STRING,
}
# How alike two names must be for a typing slip; other nodes' names in a shared file stay under it.
_MISSPELT = 0.85


def describe(declaration: Declaration, read_only: bool) -> ParameterDescriptor:
    """Typing is left to the declaration, because ROS alone refuses ``1`` for ``1.0``."""
    unit = f" Unit: {declaration.unit}." if declaration.unit else ""
    descriptor = ParameterDescriptor(
        name=declaration.name,
        type=_TYPES[declaration.kind],
        description=declaration.description + unit,
        additional_constraints=declaration.range_text(),
        read_only=read_only,
        dynamic_typing=True,
    )
    low, high = declaration.low, declaration.high
    if low is not None or high is not None:
        low, high = -sys.maxsize if low is None else low, sys.maxsize if high is None else high
        if declaration.kind is int:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        else:
            limits = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [limits]
    return descriptor


def take_overrides(node: Node) -> dict[str, object]:
    """The user's values, from a node that was made to declare them all. They are undeclared again.

    rclpy shows a value only once it is declared, and passes over all others without a word.
    """
    given = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
    for name in list(given):
        if name == "use_sim_time" or node.describe_parameter(name).read_only:  # ROS's own
            del given[name]
        else:
            node.undeclare_parameter(name)
    return given


def declare(node: Node, kind: type[Settings], given: Mapping[str, object], read_only: bool) -> None:
    """Declare the group's parameters; a bad value from the user is a ``SettingError``."""
    for declaration in kind.declarations():
        name = declaration.name
        if not node.has_parameter(name):
            value = declaration.check(given.get(name, declaration.default))
            descriptor = describe(declaration, read_only)
            node.declare_parameter(name, value, descriptor, ignore_override=True)


def warn_of_misspellings(node: Node, given: Mapping[str, object]) -> None:
    """Of the ``given`` names, those that nothing declares and that are close to one of ours."""
    declared = list(node.get_parameters_by_prefix(""))
    for name in given.keys() - declared:
        if close := difflib.get_close_matches(name, declared, n=1, cutoff=_MISSPELT):
            node.get_logger().warning(f"unknown parameter '{name}' (did you mean '{close[0]}'?)")


def current(node: Node, kind: type[S]) -> S:
    """The group as the node's parameters stand now."""
    names = (declaration.name for declaration in kind.declarations())
    return kind.from_values({name: node.get_parameter(name).value for name in names})
