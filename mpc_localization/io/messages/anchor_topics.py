"""Other drivers' topics of ranges, whose names may hold ids: ``/uwb/{tag}/n_{anchor}/distance``."""

import contextlib
import re
from collections.abc import Iterable
from typing import NamedTuple

from mpc_localization.errors import InputError
from mpc_localization.geometry.anchor_ids import id_in_name

MARK = "{anchor}"
_MARKS = re.compile(r"\{(anchor|tag)\}")


class Source(NamedTuple):
    """What a topic's name tells. ``pattern`` is the one that it fits, as the user wrote it."""

    pattern: str = ""
    anchor: int | None = None
    tag: str = ""


def patterns_in(text: str) -> list[str]:
    """The topics or patterns in a list that is parted by commas or spaces."""
    patterns = text.replace(",", " ").split()
    for pattern in patterns:
        _expression(pattern)
    return patterns


def _expression(pattern: str) -> re.Pattern[str]:
    parts = _MARKS.split(pattern.strip("/"))
    if len(set(marks := parts[1::2])) < len(marks) or set("{}") & set("".join(parts[::2])):
        raise InputError(f"{pattern} may hold {MARK} and {{tag}} once each, and no other braces")
    parts[::2], parts[1::2] = map(re.escape, parts[::2]), [f"(?P<{mark}>[^/]+)" for mark in marks]
    return re.compile("".join(parts))


def sources(pattern: str, names: Iterable[str]) -> dict[str, Source]:
    """Those of ``names`` that fit the pattern."""
    expression, found = _expression(pattern), {}
    for name in sorted(names):
        if fit := expression.fullmatch(name.strip("/")):
            with contextlib.suppress(InputError):
                anchor = id_in_name(fit["anchor"]) if MARK in pattern else None
                if anchor is not None or MARK not in pattern:
                    found[name] = Source(pattern, anchor, fit.groupdict().get("tag", ""))
    return found


def likely_pattern(names: Iterable[str]) -> str:
    """The pattern that the most of these topics fit, if two or more do."""
    names = [name for name in sorted(names)[:200] if not set("{}") & set(name)]
    patterns = {
        name[: word.start()] + MARK + name[word.end() :]
        for name in names
        for word in re.finditer(r"(?:0x|DW)?[0-9A-F]*[0-9][0-9A-F]*|\b[A-F]{4}\b", name)
    }
    counts = {pattern: len(sources(pattern, names)) for pattern in patterns}
    best = max(
        counts, key=lambda pattern: (counts[pattern], pattern.index(MARK), pattern), default=""
    )
    return best if counts.get(best, 0) > 1 else ""
