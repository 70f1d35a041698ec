"""ROS 2 parameter files, read without ROS."""

import fnmatch
import logging
from collections.abc import Iterator, Sequence

from mpc_localization.io.text import PathLike
from mpc_localization.io.yaml_file import Entry, read_yaml

log = logging.getLogger(__name__)

# Sections of a file that concern us. Where they disagree, the later name wins.
NODE_NAMES = ("amcl", "radio_bridge", "wifi_*", "mpc_*", "mpc_localizer")
_PARAMETERS = "ros__parameters"
_WILDCARDS = ("*", "**")


def read_parameters(path: PathLike, namespace: str | None = None) -> dict[str, object]:
    """The values for our nodes under dotted names, such as ``{"antenna.z": 1.3}``.

    Sections for other nodes are passed over, and a node's own section wins over a wildcard's.
    ``namespace`` picks one robot of several. A file of bare ``name: value`` lines is read too.
    """
    root = read_yaml(path)
    sections = list(_sections(root, []))
    if not sections:
        return {name: entry.value for name, entry in _flatten(root, "")}
    ranked = [
        (rank, names, section)
        for names, section in sections
        if (rank := _rank(names[-1])) is not None and _is_in(names, namespace)
    ]
    if not ranked:
        found = ", ".join("/".join(names) for names, _ in sections)
        log.warning("%s has no section for our nodes (only %s); name one '/**'", path, found)
    chosen: dict[str, tuple[int, list[str], Entry]] = {}
    for rank, names, section in sorted(ranked, key=lambda item: (item[0], len(item[1]))):
        for name, entry in _flatten(section, ""):
            if namespace is None and name in chosen:
                _refuse_two_robots(name, chosen[name], (rank, names, entry))
            chosen[name] = rank, names, entry
    return {name: entry.value for name, (_, _, entry) in chosen.items()}


def _sections(entry: Entry, names: list[str]) -> Iterator[tuple[list[str], Entry]]:
    """Each ``ros__parameters`` block, with the namespaces and the node name above it."""
    if not isinstance(entry.content, dict):
        return
    for key, child in entry.content.items():
        if key == _PARAMETERS:
            yield names or ["**"], child
        elif key.replace("_", "").lower() in ("rosparameters", "rosparameter", "rosparams"):
            raise child.error(f"write '{_PARAMETERS}', with two underscores, not '{key}'")
        else:
            yield from _sections(child, names + [name for name in key.split("/") if name])


def _rank(node: str) -> int | None:
    if node in _WILDCARDS:
        return -1
    ranks = [rank for rank, name in enumerate(NODE_NAMES) if fnmatch.fnmatchcase(node, name)]
    return max(ranks, default=None)


def _robot(names: Sequence[str]) -> str:
    return "/".join(name for name in names[:-1] if name not in _WILDCARDS)


def _is_in(names: Sequence[str], namespace: str | None) -> bool:
    return namespace is None or _robot(names) in ("", namespace.strip("/"))


def _refuse_two_robots(
    name: str, earlier: tuple[int, list[str], Entry], later: tuple[int, list[str], Entry]
) -> None:
    first, second = _robot(earlier[1]), _robot(later[1])
    if first and second and first != second and earlier[2].value != later[2].value:
        raise later[2].error(f"{name} differs between /{first} and /{second}; choose one namespace")


def _flatten(entry: Entry, prefix: str) -> Iterator[tuple[str, Entry]]:
    for key, child in entry.pairs().items():
        if isinstance(child.content, dict):
            yield from _flatten(child, f"{prefix}{key}.")
        else:
            yield prefix + key, child
