"""ROS 2 parameter files, read without ROS: the one reading for the launch files and the commands.

As in ROS, a node takes every section whose key matches its full name, and the later section wins.
A key that comes again adds to its first section. Beyond ROS:

- A key such as ``amcl`` also matches inside the robot's namespace, since Nav2 puts the file there.
- The localizer answers to ``amcl`` and to its program's name, whichever it runs under.
- One of our settings in the section of another of our nodes still reaches its own.
"""

import dataclasses
import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import yaml

from mpc_localization.errors import InputError
from mpc_localization.io import substitutions
from mpc_localization.io.atomic import atomic_path
from mpc_localization.io.text import PathLike
from mpc_localization.io.yaml_file import Entry, read_yaml

log = logging.getLogger(__name__)

_AMCL = "amcl"
_LOCALIZERS = ("mpc_localizer", "wifi_localizer")
# The node that has the settings with each prefix. All others are the localizer's.
_OWNERS = {
    "estimator": "mpc_estimator",
    "tracker": "mpc_tracker",
    "radio": "radio_bridge",
    "scanner": "wifi_scanner",
    "simulation": "robot_simulator",
}
_OUR_NODES = (_AMCL, *_LOCALIZERS, *_OWNERS.values())
_EVERY_NODE_HAS = (
    "use_sim_time",
    "diagnostic_updater",
    "qos_overrides",
    "start_type_description_service",
)
_PARAMETERS = "ros__parameters"
_WILDCARDS = ("*", "**")
_LETTER_FLAGS = {"y": True, "n": False}


class _Section(NamedTuple):
    """``names`` are the namespaces and the node's name, any of which may be a wildcard."""

    names: tuple[str, ...]
    entries: dict[str, Entry]

    def matches(self, full_name: Sequence[str]) -> bool:
        patterns = {"*": r"/\w+", "**": r"(/\w+)*"}
        pattern = "".join(patterns.get(name, f"/{re.escape(name)}") for name in self.names)
        return bool(re.fullmatch(pattern, "".join(f"/{name}" for name in full_name)))


class ParameterFile:
    """``expand`` replaces each ``$(...)`` in a text, or raises ``InputError``."""

    def __init__(self, path: PathLike, expand: Callable[[str], str] = substitutions.expand) -> None:
        self._path, self._expand = path, expand
        root = read_yaml(path, repeats=True)
        merged: dict[str, dict[str, Entry]] = {}
        for key, block in list(_blocks(root, [])) or [("/**", root)]:
            merged.setdefault(key, {}).update(_flatten(block, ""))
        self._sections = [_Section(_parts(key), entries) for key, entries in merged.items()]

    def names(self, node: str) -> bool:
        """Whether a section is meant for this node in particular."""
        return any(section.names[-1] == node for section in self._sections)

    def values_for(self, node: str, namespace: str = "") -> dict[str, object]:
        """What one node gets, under dotted names. Name a localizer by its program."""
        entries = self._entries_for(node, _parts(namespace))
        return {name: self._value(entry, namespace) for name, entry in entries.items()}

    def our_values(self, namespace: str | None = None) -> dict[str, object]:
        """Each setting as the node that has it would get it; of any robot, if they agree."""
        if not any(section.names[-1] in (*_OUR_NODES, *_WILDCARDS) for section in self._sections):
            found = ", ".join("/".join(section.names) for section in self._sections)
            log.warning(
                "%s has no section for our nodes (only %s); name one '/**'", self._path, found
            )
        localizer = self._localizer()
        chosen: dict[str, tuple[str, Entry]] = {}
        for robot in self._robots() if namespace is None else [namespace]:
            for node in (localizer, *_OWNERS.values()):
                for name, entry in self._entries_for(node, _parts(robot)).items():
                    if _owner(name, localizer) != node:
                        continue
                    other, earlier = chosen.setdefault(name, (robot, entry))
                    if earlier.value != entry.value:
                        cause = f"{name} differs between /{other} and /{robot}"
                        raise entry.error(f"{cause}; choose one namespace")
        values = {}
        for name, (robot, entry) in chosen.items():
            try:
                values[name] = self._value(entry, robot)
            except InputError as error:  # a robot's file is also read where its packages are not
                log.warning("%s; %s is left as written", error, name)
                values[name] = entry.value
        return values

    def _localizer(self) -> str:
        usual, wifi = _LOCALIZERS
        return wifi if self.names(wifi) and not self.names(usual) else usual

    def _robots(self) -> list[str]:
        """The namespaces that the sections for our nodes speak of."""
        places = [s.names[:-1] for s in self._sections if s.names[-1] in (*_OUR_NODES, *_WILDCARDS)]
        named = [place for place in places if set(place) - set(_WILDCARDS)]
        places = named or [max(places, key=lambda place: place.count("*"), default=())]
        robots = ("/".join(name for name in place if name != "**") for place in places)
        return list(dict.fromkeys(robot.replace("*", "robot") for robot in robots))

    def _entries_for(self, node: str, namespace: Sequence[str]) -> dict[str, Entry]:
        misplaced: dict[str, Entry] = {}
        if node in _OUR_NODES:
            localizer = node if node in _LOCALIZERS else self._localizer()
            for other in (localizer, *_OWNERS.values()):
                for name, entry in self._addressed_to(other, namespace).items():
                    if _owner(name, localizer) == node and not name.startswith(_EVERY_NODE_HAS):
                        misplaced[name] = entry
        return misplaced | self._addressed_to(node, namespace)

    def _addressed_to(self, node: str, namespace: Sequence[str]) -> dict[str, Entry]:
        """The later section wins, but not over one that names the node more exactly."""
        aliases = (node, _AMCL) if node in _LOCALIZERS else (node,)
        full_names = [(*place, alias) for alias in aliases for place in (namespace, ())]
        entries: dict[str, Entry] = {}
        closest: dict[str, int] = {}
        for section in self._sections:
            ranks = [rank for rank, name in enumerate(full_names) if section.matches(name)]
            for name, entry in section.entries.items() if ranks else ():
                if section.names[-1] not in _WILDCARDS:
                    if ranks[0] > closest.get(name, ranks[0]):
                        continue
                    closest[name] = ranks[0]
                entries[name] = entry
        return entries

    def _value(self, entry: Entry, namespace: str) -> object:
        if isinstance(entry.content, list):
            return [self._value(item, namespace) for item in entry.content]
        if not isinstance(entry.content, str):
            raise entry.error(f"{entry.name}: a list may hold plain values only")
        text = entry.content.replace("<robot_namespace>", "/".join(["", *_parts(namespace)]))
        if "$(" in text:
            with entry.errors():
                text = self._expand(text)
            return Entry(entry.source, entry.line, entry.name, text, is_quoted=not text).value
        if not entry.is_quoted and text.lower() in _LETTER_FLAGS:
            return _LETTER_FLAGS[text.lower()]
        return dataclasses.replace(entry, content=text).value


def read_parameters(path: PathLike, namespace: str | None = None) -> dict[str, object]:
    """The values for our nodes under dotted names, such as ``{"antenna.z": 1.3}``.

    ``namespace`` picks one robot of several. A file of bare ``name: value`` lines is read too.
    """
    return ParameterFile(path).our_values(namespace)


def write_parameters(values: Mapping[str, object], path: PathLike) -> None:
    """Write a file that gives these values to every node."""
    with atomic_path(path) as scratch:
        scratch.write_text(yaml.safe_dump({"/**": {_PARAMETERS: dict(values)}}))


def _owner(name: str, localizer: str) -> str:
    return _OWNERS.get(name.partition(".")[0], localizer)


def _parts(full_name: str) -> tuple[str, ...]:
    return tuple(name for name in full_name.split("/") if name)


def _blocks(entry: Entry, keys: list[str]) -> Iterator[tuple[str, Entry]]:
    """Each ``ros__parameters`` block, with the keys above it as one path."""
    for child in entry.content.values() if isinstance(entry.content, dict) else ():
        if (key := child.name) == _PARAMETERS:
            yield "/".join(keys) if _parts("".join(keys)) else "/**", child
        elif key.replace("_", "").lower() in ("rosparameters", "rosparameter", "rosparams"):
            raise child.error(f"write '{_PARAMETERS}', with two underscores, not '{key}'")
        else:
            yield from _blocks(child, [*keys, key])


def _flatten(entry: Entry, prefix: str) -> Iterator[tuple[str, Entry]]:
    for child in entry.pairs().values():
        if isinstance(child.content, dict):
            yield from _flatten(child, f"{prefix}{child.name}.")
        elif child.is_empty:
            log.warning("%s", child.error(f"{prefix}{child.name} has no value, and is passed over"))
        else:
            yield prefix + child.name, child
