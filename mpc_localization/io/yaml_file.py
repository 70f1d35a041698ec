"""YAML files, read safely and with the line of every value.

``read_yaml(path).value`` is plain data. The tree itself checks types and words the errors::

    top = read_yaml(path).mapping(required=["speed"], optional=["route"])
    speed = top["speed"].number()
    route = [point.numbers("x", "y") for point in top["route"].items()] if "route" in top else []

Numbers follow YAML 1.2, so ``1e9`` is one and ``12:34:56`` is not. Keys are always text.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import yaml

from mpc_localization.errors import InputError, errors_at, suggestion
from mpc_localization.io.text import PathLike, open_text, plain, quoted

MAX_CHARACTERS = 8_000_000
MAX_VALUES = 500_000
MAX_DEPTH = 50

_WORDS: dict[str, object] = {
    **dict.fromkeys(["", "~", "null"]),
    **dict.fromkeys(["true", "yes", "on"], True),  # as ROS reads them
    **dict.fromkeys(["false", "no", "off"], False),
    ".inf": math.inf,
    "+.inf": math.inf,
    "-.inf": -math.inf,
    ".nan": math.nan,
}
_INTEGER = re.compile(r"[-+]?\d{1,30}")
_HEXADECIMAL = re.compile(r"0x[0-9a-fA-F]{1,30}")
_DECIMAL = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_CORE_TAG = re.compile(r"!|tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)")


@dataclass(slots=True)
class Entry:
    """One value of a file. ``name`` is the nearest key above it, and ``line`` counts from 1."""

    source: object
    line: int
    name: str
    content: "str | list[Entry] | dict[str, Entry]"
    is_quoted: bool = False
    size: int = 1  # values in here, with aliases expanded
    depth: int = 0

    @property
    def value(self) -> Any:
        """This value as dicts, lists, numbers, flags, text and ``None``."""
        if isinstance(self.content, dict):
            return {key: entry.value for key, entry in self.content.items()}
        if isinstance(self.content, list):
            return [entry.value for entry in self.content]
        return self.content if self.is_quoted else _scalar(self.content)

    @property
    def is_empty(self) -> bool:
        """Whether nothing, or ``null``, is written here."""
        return isinstance(self.content, str) and self.value is None

    def find(self, *keys: str | int) -> "Entry":
        """The entry under these keys and indices, or the last one on the way that exists."""
        entry: Any = self
        for key in keys:
            if isinstance(entry.content, str):
                break
            try:
                entry = entry.content[key]
            except (LookupError, TypeError):
                break
        return entry

    def error(self, cause: str) -> InputError:
        """An error that names the file and this entry's line."""
        return InputError.at(self.source, self.line, cause)

    def errors(self) -> AbstractContextManager[None]:
        """A block whose errors then name the file and this entry's line."""
        return errors_at(self.source, self.line)

    def pairs(self) -> dict[str, "Entry"]:
        """The entries of a mapping with any keys."""
        if isinstance(self.content, dict):
            return self.content
        if self.is_empty:
            return {}
        raise self._not("'key: value' lines")

    def mapping(
        self, required: Sequence[str] = (), optional: Sequence[str] = ()
    ) -> dict[str, "Entry"]:
        """The entries of a mapping with these keys, in any letter case; empty ones are left out."""
        known = [*required, *optional]
        found: dict[str, Entry] = {}
        for written, entry in self.pairs().items():
            key = written if written in known else written.lower()
            if key not in known:
                hint = suggestion(key, known) or f" (known: {', '.join(known)})"
                raise entry.error(f"unknown key {quoted(written)}{hint}")
            if key in found:
                raise entry.error(f"the key '{key}' is given twice")
            if not entry.is_empty:
                found[key] = entry
        for key in required:
            if key not in found:
                raise self.error(f"{self.name} lacks '{key}'")
        return found

    def items(self) -> list["Entry"]:
        """The entries of a list."""
        if isinstance(self.content, list):
            return self.content
        if self.is_empty:
            return []
        raise self._not("a list")

    def text(self) -> str:
        """A single value just as it is written, even if it looks like a number."""
        if not isinstance(self.content, str):
            raise self._not("a single value")
        return self.content.strip()

    def number(self) -> float:
        """A finite number, quoted or not."""
        value = _scalar(self.content.strip()) if isinstance(self.content, str) else None
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not math.isfinite(value)
        ):
            has_comma = isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value)
            raise self._not("a number with a decimal point" if has_comma else "a finite number")
        return float(value)

    def integer(self) -> int:
        """A whole number."""
        if not (number := self.number()).is_integer():
            raise self._not("a whole number")
        return int(number)

    def numbers(self, *names: str) -> list[float]:
        """A list with one number for each of ``names``."""
        wanted = f"{len(names)} numbers [{', '.join(names)}]"
        if not isinstance(self.content, list):
            raise self._not(wanted)
        if (count := len(self.content)) != len(names):
            hint = " (write decimals with a point)" if count > len(names) + 1 else ""
            raise self.error(f"{self.name} needs {wanted}, not {count}{hint}")
        return [entry.number() for entry in self.content]

    def _not(self, wanted: str) -> InputError:
        found = "a list" if isinstance(self.content, list) else "a mapping"
        if isinstance(self.content, str):
            found = quoted(self.content)
        return self.error(f"{self.name} must be {wanted}, not {found}")


def _scalar(text: str) -> object:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text)
    if _HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    return _WORDS.get(text.lower(), text)


class _TreeBuilder:
    """Builds entries from the parser's events, so that no tag ever constructs an object."""

    def __init__(self, source: object, events: Iterator[Any], repeats: bool) -> None:
        self._source = source
        self._repeats = repeats
        self._events = events
        self._anchors: dict[str, Entry] = {}
        self._count = 0

    def document(self) -> Entry:
        documents = [
            self._entry(next(self._events), "the file", 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        filled = [document for document in documents if not document.is_empty]
        if len(filled) > 1:
            raise filled[1].error("a second YAML document starts here; only one is read")
        return filled[0] if filled else Entry(self._source, 1, "the file", "")

    def _entry(self, event: Any, name: str, depth: int) -> Entry:
        entry = Entry(self._source, event.start_mark.line + 1, name, "")
        counted = self._count
        is_alias = isinstance(event, yaml.AliasEvent)
        if is_alias:
            if (target := self._anchors.get(event.anchor)) is None:
                raise entry.error(f"the alias {quoted(event.anchor)} is not defined above")
            entry.content, entry.is_quoted = target.content, target.is_quoted
            entry.size, entry.depth = target.size, target.depth
        self._count += entry.size
        if self._count > MAX_VALUES:
            raise entry.error(f"more than {MAX_VALUES:,} values, with aliases expanded")
        if depth + entry.depth > MAX_DEPTH:
            raise entry.error(f"nested more than {MAX_DEPTH} levels deep")
        if not is_alias:
            self._fill(entry, event, depth)
            entry.size = self._count - counted
            if event.anchor:
                self._anchors[event.anchor] = entry
        return entry

    def _fill(self, entry: Entry, event: Any, depth: int) -> None:
        if event.tag and not _CORE_TAG.fullmatch(event.tag):
            raise entry.error(f"the tag {quoted(event.tag)} is not read; write plain values")
        if isinstance(event, yaml.ScalarEvent):
            entry.content = event.value
            entry.is_quoted = event.tag.endswith(":str") if event.tag else bool(event.style)
            return
        if isinstance(event, yaml.SequenceStartEvent):
            entry.content = [
                self._entry(child, entry.name, depth + 1) for child in self._children()
            ]
            children = entry.content
        else:
            entry.content = self._pairs(depth + 1)
            children = list(entry.content.values())
        entry.depth = 1 + max((child.depth for child in children), default=0)

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _pairs(self, depth: int) -> dict[str, Entry]:
        pairs: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        for event in self._children():
            key = self._entry(event, "a key", depth)
            name = key.text()
            entry = self._entry(next(self._events), name, depth)
            entry.line = key.line
            if name == "<<":
                for base in entry.content if isinstance(entry.content, list) else [entry]:
                    merged = {**base.pairs(), **merged}
            elif name in pairs and self._repeats:
                pairs[f"{name} #{len(pairs)}"] = entry
            elif name in pairs:
                raise key.error(
                    f"the key {quoted(name)} is given twice, first on line {pairs[name].line}"
                )
            else:
                pairs[name] = entry
        return {**merged, **pairs}


def parse_yaml(text: str, source: object, *, repeats: bool = False) -> Entry:
    """The tree of ``text``; errors name ``source``.

    With ``repeats`` a key may come again. It is then filed under another, so go by ``Entry.name``.
    """
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    text = plain(text)
    try:
        return _TreeBuilder(source, iter(yaml.parse(text, loader)), repeats).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, source) from None
    except yaml.YAMLError as error:
        raise InputError.at(source, None, f"not valid YAML: {str(error).splitlines()[0]}") from None


def _syntax_error(error: Any, text: str, source: object) -> InputError:
    index = error.problem_mark.line if error.problem_mark else 0
    cause = f"not valid YAML: {error.problem}"
    if re.match(r" *\t", "".join(text.split("\n")[index : index + 1])):
        cause = "indented with a tab; YAML needs spaces"
    elif error.context and error.context_mark and error.context_mark.line != index:
        cause += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    return InputError.at(source, index + 1, cause)


def read_yaml(path: PathLike, *, repeats: bool = False) -> Entry:
    """The tree of a file in any encoding."""
    with open_text(path) as file:
        text = file.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise InputError.at(path, None, f"longer than {MAX_CHARACTERS:,} characters")
    return parse_yaml(text, path, repeats=repeats)
