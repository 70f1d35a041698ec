"""Settings, each declared once.

A group of settings is a frozen dataclass. ROS parameters, ``-p`` flags, validation and the
table in the docs are all derived from it::

    @dataclass(frozen=True)
    class AntennaSettings(Settings):
        prefix = "antenna."
        z: float = setting(0.0, "Height above the map's zero.", unit="m", low=-100, high=100)
"""

import dataclasses
import math
import numbers
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from mpc_localization.errors import SettingError, suggestion

Value = bool | int | float | str
V = TypeVar("V", bool, int, float, str)
S = TypeVar("S", bound="Settings")

_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Declaration:
    """All that is known about one setting; ``name`` is the full, dotted one."""

    name: str
    kind: type
    default: Value
    description: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()

    def check(self, value: object) -> Value:
        """Return ``value`` as this setting's type; numbers and flags may be given as text."""
        typed = _convert(value, self.kind)
        if typed is None:
            raise SettingError(f"{self.name} must be {_KIND_NAMES[self.kind]}, not {value!r}")
        if isinstance(typed, str):
            if self.choices and typed not in self.choices:
                raise SettingError(
                    f"{self.name} must be one of {', '.join(self.choices)}, "
                    f"not {typed!r}{suggestion(typed, self.choices)}"
                )
        elif (self.low is not None and typed < self.low) or (
            self.high is not None and typed > self.high
        ):
            raise SettingError(f"{self.name} must be {self.range_text()}, not {typed:g}")
        return typed

    def range_text(self) -> str:
        """The allowed values in words; empty where any value of the type will do."""
        if self.low is not None and self.high is not None:
            return f"{self.low:g} to {self.high:g}"
        if self.low is not None:
            return f"at least {self.low:g}"
        return ", ".join(self.choices) if self.high is None else f"at most {self.high:g}"


def _convert(value: object, kind: type) -> Value | None:
    if kind is str:
        return value if isinstance(value, str) else None
    if kind is bool:
        return {"true": True, "false": False}.get(str(value).strip().lower())
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    if not math.isfinite(number):
        return None
    if kind is int:
        return int(number) if number.is_integer() else None
    return number


def setting(
    default: V,
    description: str,
    *,
    unit: str = "",
    low: float | None = None,
    high: float | None = None,
    choices: Sequence[str] = (),
) -> V:
    """Declare a field of a :class:`Settings` dataclass; the limits are inclusive."""
    facts = {"unit": unit, "low": low, "high": high, "choices": tuple(choices)}
    return dataclasses.field(default=default, metadata={"description": description, **facts})


def group(kind: type[S]) -> S:
    """Declare a nested group. Its names keep their own prefix, wherever it is nested."""
    return dataclasses.field(default_factory=kind, metadata={"group": kind})


_MEMBERS: dict[type, dict[str, "Declaration | type[Settings]"]] = {}


def _members(kind: type["Settings"]) -> dict[str, "Declaration | type[Settings]"]:
    if kind in _MEMBERS:
        return _MEMBERS[kind]
    hints = typing.get_type_hints(kind)
    members: dict[str, Declaration | type[Settings]] = {}
    for field in dataclasses.fields(kind):
        default: Any = field.default
        members[field.name] = field.metadata.get("group") or Declaration(
            kind.prefix + field.name, hints[field.name], default, **field.metadata
        )
    return _MEMBERS.setdefault(kind, members)


@dataclass(frozen=True)
class Settings:
    """Base of every group of settings. Values are checked when the object is made."""

    prefix: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for name, member in _members(type(self)).items():
            if isinstance(member, Declaration):
                object.__setattr__(self, name, member.check(getattr(self, name)))

    @classmethod
    def declarations(cls) -> list[Declaration]:
        """Every setting of this group and of the groups inside it."""
        found: list[Declaration] = []
        for member in _members(cls).values():
            found += [member] if isinstance(member, Declaration) else member.declarations()
        return found

    @classmethod
    def from_values(cls: type[S], values: Mapping[str, object], *, strict: bool = True) -> S:
        """Build from full names, such as ``{"antenna.z": 1.3}``.

        With ``strict`` off, names that this group lacks are passed over, so that one mapping
        can serve several groups.
        """
        if strict:
            refuse_unknown(values, cls.declarations())
        arguments: dict[str, object] = {}
        for name, member in _members(cls).items():
            if not isinstance(member, Declaration):
                arguments[name] = member.from_values(values, strict=False)
            elif member.name in values:
                arguments[name] = values[member.name]
        return cls(**arguments)

    def values(self) -> dict[str, Value]:
        """The current values under their full names."""
        found: dict[str, Value] = {}
        for name, member in _members(type(self)).items():
            value = getattr(self, name)
            found.update(
                {member.name: value} if isinstance(member, Declaration) else value.values()
            )
        return found


def refuse_unknown(values: Mapping[str, object], declarations: Sequence[Declaration]) -> None:
    """Raise for the first name in ``values`` that nothing declares."""
    known = {declaration.name for declaration in declarations}
    for name in values:
        if name not in known:
            raise SettingError(f"unknown setting '{name}'{suggestion(name, known)}")
