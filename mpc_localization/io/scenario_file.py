"""Scenario and world files. A bare name means one that is shipped in ``simulation/``."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError, errors_at, suggestion
from mpc_localization.geometry import Pose, Site
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.io.site_file import listed_anchor, parse_site
from mpc_localization.io.tags import tag_name
from mpc_localization.io.text import PathLike, quoted
from mpc_localization.io.yaml_file import Entry, read_yaml
from mpc_localization.radio.readings import LeverArm
from mpc_localization.resources import share_folder
from mpc_localization.settings import Value
from mpc_localization.sim import Kidnap, Outage, Person, Scenario, ScenarioSettings, World
from mpc_localization.sim.materials import MATERIALS

DEFAULT_SCENARIO = "one_anchor_2ghz"
VERSION = 1
_SITE_KEYS = ("version", "units", *(field.name for field in dataclasses.fields(Site)))
_WORLD_KEYS = ("furniture", "scatterers", "materials", "moving_anchors")
_LIST_KEYS = ("people", "outages", "kidnaps")


def shipped_names(kind: str = "scenarios") -> list[str]:
    """The names of the shipped "scenarios" or "worlds"."""
    return sorted(path.stem for path in (share_folder() / "simulation" / kind).glob("*.yaml"))


def shipped_summaries() -> dict[str, str]:
    """Each shipped scenario's opening comment, by name."""
    files = {name: find_file(name, beside=share_folder()) for name in shipped_names()}
    return {name: file.read_text().partition("\n")[0].lstrip("# ") for name, file in files.items()}


def find_file(name: PathLike, kind: str = "scenarios", beside: Path = Path()) -> Path:
    """The file that a path, or the name of a shipped scenario or world, stands for."""
    if (beside / name).is_file():
        return beside / name
    known = shipped_names(kind)
    if (word := str(name).lower().replace("-", "_")) in known:
        return share_folder() / "simulation" / kind / f"{word}.yaml"
    hint = suggestion(word, known) or f" ({', '.join(known)})"
    raise InputError(f"{quoted(str(name))} is neither a file nor one of the shipped {kind}{hint}")


def read_world(path: PathLike) -> World:
    """A site file that may also list furniture, scatterers, materials and moving anchors."""
    root = read_yaml(find_file(path, "worlds"))
    top = root.mapping(optional=[*_SITE_KEYS, *_WORLD_KEYS])
    extras = {key: entry for key, entry in top.items() if key in _WORLD_KEYS}
    rest = {key: entry for key, entry in top.items() if key in _SITE_KEYS}
    site = parse_site(dataclasses.replace(root, content=rest))
    return World(
        site,
        _rows(extras.get("furniture"), "x1", "y1", "x2", "y2"),
        _rows(extras.get("scatterers"), "x", "y", "z"),
        _materials(extras["materials"], site) if "materials" in extras else {},
        _velocities(extras["moving_anchors"], site) if "moving_anchors" in extras else {},
    )


def read_scenario(path: PathLike = DEFAULT_SCENARIO) -> Scenario:
    """Read a scenario and its world, which is named relative to the scenario's file."""
    file = find_file(path)
    root = read_yaml(file)
    sections = sorted({entry.name.split(".")[0] for entry in ScenarioSettings.declarations()})
    top = root.mapping(
        ["world", "route"], ["version", "parameters", "tags", "climb", *_LIST_KEYS, *sections]
    )
    if "version" in top and top["version"].number() != VERSION:
        raise top["version"].error(f"only version {VERSION} is read; a newer release may read this")
    with top["world"].errors():
        world_file = find_file(top["world"].text(), "worlds", file.parent)
    world, route = read_world(world_file), _waypoints(top["route"])
    people, outages, kidnaps = (top[key].items() if key in top else [] for key in _LIST_KEYS)
    parts = (
        _settings({key: top[key] for key in sections if key in top}),
        tuple(map(_person, people)),
        tuple(map(_outage, outages)),
        tuple(map(_kidnap, kidnaps)),
        _parameters(top["parameters"]) if "parameters" in top else {},
        _tags(top["tags"]) if "tags" in top else {},
        tuple((time_s, z_m) for time_s, z_m in _rows(top.get("climb"), "time_s", "z_m").tolist()),
    )
    with errors_at(file):
        return Scenario(world, route, *parts)


def _rows(entry: Entry | None, *names: str) -> FloatArray:
    rows = [item.numbers(*names) for item in entry.items()] if entry else []
    return np.array(rows, float).reshape(-1, len(names))


def _waypoints(entry: Entry) -> FloatArray:
    if not len(points := _rows(entry, "x", "y")):
        raise entry.error("a route needs one or more waypoints [x, y]")
    return points


def _materials(entry: Entry, site: Site) -> dict[int | str, str]:
    fields = entry.mapping(optional=["walls", "floor", "ceiling"])
    named: dict[int | str, Entry] = {key: fields[key] for key in fields if key != "walls"}
    if walls := fields.get("walls"):
        each = walls.items() if isinstance(walls.content, list) else [walls] * len(site.walls)
        if len(each) != len(site.walls):
            raise walls.error(f"{len(each)} materials for {len(site.walls)} walls")
        named.update({row: item for row, item in enumerate(each) if not item.is_empty})
    for item in named.values():
        if (name := item.text().lower()) not in MATERIALS:
            hint = suggestion(name, MATERIALS) or f" (known: {', '.join(MATERIALS)})"
            raise item.error(f"unknown material {quoted(name)}{hint}")
    return {surface: item.text().lower() for surface, item in named.items()}


def _velocities(entry: Entry, site: Site) -> dict[int, tuple[float, float]]:
    velocities = {}
    for item in entry.items():
        fields = item.mapping(["id", "velocity_m_s"])
        site_ids = [known.id for known in site.anchors]
        if (anchor := listed_anchor(fields["id"], site_ids)) not in site_ids:
            raise item.error(f"anchor {anchor} is not among this world's anchors")
        vx, vy = fields["velocity_m_s"].numbers("vx", "vy")
        velocities[anchor] = vx, vy
    return velocities


def _leaves(entries: dict[str, Entry], prefix: str = "") -> dict[str, Entry]:
    """Nested mappings under dotted names."""
    leaves: dict[str, Entry] = {}
    for key, entry in entries.items():
        name = prefix + key.lower()
        is_nested = isinstance(entry.content, dict)
        leaves.update(_leaves(entry.pairs(), f"{name}.") if is_nested else {name: entry})
    return leaves


def _settings(sections: dict[str, Entry]) -> ScenarioSettings:
    known = {declaration.name: declaration for declaration in ScenarioSettings.declarations()}
    values = {}
    for name, entry in _leaves(sections).items():
        if name not in known:
            raise entry.error(f"unknown key {quoted(name)}{suggestion(name, known)}")
        text = entry.text()
        with entry.errors():
            values[name] = known[name].check(text if known[name].kind is str else entry.value)
    return ScenarioSettings.from_values(values)


def _parameters(entry: Entry) -> dict[str, Value]:
    leaves = _leaves(entry.pairs())
    for leaf in leaves.values():
        leaf.text()  # refuses a list
    return {name: leaf.value for name, leaf in leaves.items() if not leaf.is_empty}


def _tags(entry: Entry) -> dict[str, LeverArm]:
    tags = {}
    for item in entry.items():
        fields = item.mapping(["tag", "position"])
        text, (x, y, z) = fields["tag"].text(), fields["position"].numbers("x", "y", "z")
        with item.errors():
            if (name := tag_name(text)) in tags or not name:
                raise InputError("each tag needs a name of its own")
            AntennaSettings(x, y, z)
        tags[name] = x, y, z
    return tags


def _person(entry: Entry) -> Person:
    fields = entry.mapping(["route"], ["speed_m_s"])
    speed = fields["speed_m_s"].number() if "speed_m_s" in fields else Person.speed_m_s
    return Person(_waypoints(fields["route"]), speed)


def _outage(entry: Entry) -> Outage:
    fields = entry.mapping(["start_s"], ["end_s", "anchor"])
    return Outage(
        fields["start_s"].number(),
        fields["end_s"].number() if "end_s" in fields else math.inf,
        fields["anchor"].integer() if "anchor" in fields else None,
    )


def _kidnap(entry: Entry) -> Kidnap:
    fields = entry.mapping(["time_s", "to"])
    x, y, yaw_deg = fields["to"].numbers("x", "y", "yaw_deg")
    return Kidnap(fields["time_s"].number(), Pose(x, y, math.radians(yaw_deg)))
