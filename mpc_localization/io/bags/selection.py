"""Which of a bag's topics belong to the robot in question."""

import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mpc_localization.errors import InputError, suggestion
from mpc_localization.io.bags.library import typestore
from mpc_localization.io.kinds import KINDS
from mpc_localization.io.messages import anchor_topics, topics
from mpc_localization.io.messages.anchor_topics import Source
from mpc_localization.io.messages.common import BASE_FRAME, ODOM_FRAME
from mpc_localization.io.messages.range_fields import known_fields

RADIO = (*(kind.topic for kind in KINDS if kind.is_radio), topics.TRACKS)
_MOTION = tuple(kind.topic for kind in KINDS if not kind.is_radio)
_OTHERS = (*_MOTION, topics.TRUTH, topics.SITE, topics.TF, topics.TF_STATIC)
_TYPES = topics.TYPES | {kind.topic: kind.message for kind in KINDS}
_POSE_TYPES = tuple(_TYPES[name] for name in (topics.TRUTH, topics.POSE, topics.ODOMETRY))


@dataclass(frozen=True)
class BagOptions:
    """How to read a bag, where its names are not ours.

    ``namespace`` picks one robot of several. ``topics`` maps our names to the bag's, as
    ``{"odom": ["/wheel/odometry"]}``; an empty list leaves a kind out. A name for ``ranges`` may
    hold ``{anchor}`` and ``{tag}``. ``antenna_frame_id`` is the tag's frame on TF.
    """

    namespace: str | None = None
    topics: Mapping[str, Sequence[str]] = field(default_factory=dict)
    odom_frame_id: str = ODOM_FRAME
    base_frame_id: str = BASE_FRAME
    antenna_frame_id: str = ""


def absolute(topic: str) -> str:
    """A topic or namespace with one leading slash and none at the end."""
    return "/" + topic.strip("/")


def _is_under(topic: str, namespace: str) -> bool:
    return absolute(topic).startswith(namespace.rstrip("/") + "/")


def _allowed_types(name: str) -> tuple[str, ...]:
    return _POSE_TYPES if name in (topics.TRUTH, topics.ODOMETRY) else (_TYPES[name],)


def select_topics(types: Mapping[str, str], options: BagOptions) -> dict[str, list[str]]:
    """The bag's topics for each of our names. ``types`` lists the bag's topics."""
    chosen = {name: _remapped(name, given, types) for name, given in options.topics.items()}
    wanted = None if options.namespace is None else absolute(options.namespace)
    for name in RADIO:
        if name not in chosen:
            chosen[name] = _beneath(name, wanted or "/", types, is_named=wanted is not None)
    homes = {posixpath.dirname(absolute(topic)) for name in RADIO for topic in chosen[name]}
    if wanted is None:
        _refuse_two_robots(homes, types)
    namespace = wanted or posixpath.commonpath([*homes] or ["/"])
    for name in _OTHERS:
        if name not in chosen:
            chosen[name] = _above(name, namespace, types) or _beneath(name, namespace, types)
    if topics.PATHS not in options.topics and (
        topics.TRACKS in options.topics or not chosen[topics.PATHS]
    ):
        chosen[topics.PATHS] = chosen[topics.TRACKS]
    del chosen[topics.TRACKS]
    return chosen


def range_sources(given: Sequence[str], types: Mapping[str, str]) -> dict[str, Source]:
    """The topics that fit the ``given`` names or patterns. They may have any type."""
    found = {}
    for pattern in given:
        if not (fitting := anchor_topics.sources(pattern, types)):
            if "{" in pattern:
                raise InputError(f"no topic of ranges fits {pattern}{pattern_hint(types)}")
            topic = absolute(pattern)
            raise InputError(f"it has no message on {topic}{suggestion(topic, types)}")
        found.update(fitting)
    return found


def pattern_hint(types: Mapping[str, str]) -> str:
    """Advice, if the bag seems to have a topic of ranges for each anchor."""
    ranges = [
        topic for topic, name in types.items() if name == _TYPES[topics.RANGES] or _is_known(name)
    ]
    pattern = anchor_topics.likely_pattern(ranges)
    return f"; for a topic for each anchor, try --topic 'ranges:={pattern}'" if pattern else ""


def drivers_topics(types: Mapping[str, str]) -> list[str]:
    """Those whose type is a UWB driver's own, or else all whose type is not a standard one."""
    own = sorted(topic for topic, name in types.items() if name not in typestore().types)
    return [topic for topic in own if _is_known(types[topic])] or own


def _is_known(type_name: str) -> bool:
    return bool(known_fields(type_name)) and not type_name.startswith("std_msgs/")


def _remapped(name: str, given: Sequence[str], types: Mapping[str, str]) -> list[str]:
    """The ``given`` topics as the bag spells them, if they can stand for ours of this ``name``."""
    if name not in (known := (*RADIO, *_OTHERS)):
        raise InputError(
            f"'{name}' is not one of our topics{suggestion(name, known) or ': ' + ', '.join(known)}"
        )
    if name in (topics.RANGES, topics.TDOA):
        return list(range_sources(given, types))
    written = {absolute(topic): topic for topic in types}
    for topic in map(absolute, given):
        if topic not in written:
            raise InputError(f"it has no message on {topic}{suggestion(topic, written)}")
        if (found := types[written[topic]]) not in _allowed_types(name):
            raise InputError(f"{topic} is a {found}, but '{name}' needs a {_TYPES[name]}")
    return [written[absolute(topic)] for topic in given]


def _named(name: str, types: Mapping[str, str]) -> list[str]:
    return [
        topic
        for topic in sorted(types)
        if posixpath.basename(topic) == name and types[topic] in _allowed_types(name)
    ]


def _above(name: str, namespace: str, types: Mapping[str, str]) -> list[str]:
    """The topic in this namespace, or in the nearest one around it."""
    around = [
        topic
        for topic in _named(name, types)
        if _is_under(f"{namespace}/{name}", posixpath.dirname(absolute(topic)))
    ]
    return sorted(around, key=len)[-1:]


def _beneath(
    name: str, namespace: str, types: Mapping[str, str], *, is_named: bool = False
) -> list[str]:
    found = [topic for topic in _named(name, types) if _is_under(topic, namespace)]
    exact = [topic for topic in found if absolute(topic) == posixpath.join(namespace, name)]
    if is_named and exact:
        return exact
    if len(found) > 1:
        raise InputError(
            f"it has several '{name}' topics ({', '.join(found)}); choose with --namespace or "
            f"--topic {name}:=TOPIC"
        )
    return found


def _refuse_two_robots(homes: set[str], types: Mapping[str, str]) -> None:
    """Radios in two namespaces that each have their own odometry are on two robots."""
    robots = sorted({topic for home in homes for topic in _above(topics.ODOMETRY, home, types)})
    if len(robots) > 1:
        raise InputError(f"it holds several robots ({', '.join(robots)}); choose with --namespace")
