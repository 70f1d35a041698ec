"""The exceptions that the package raises on purpose, and helpers for their wording."""

import contextlib
import difflib
import shlex
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path


class MpcLocalizationError(Exception):
    """Root of every error whose message is meant for the user."""


class InputError(MpcLocalizationError, ValueError):
    """A file, message or argument cannot be used."""

    @classmethod
    def at(cls, source: object, place: int | str | None, cause: str) -> "InputError":
        """Build ``file, line 3: cause``; a ``place`` that is text is shown as it is."""
        where = (
            "" if place is None else f", line {place}" if isinstance(place, int) else f", {place}"
        )
        return cls(f"{source}{where}: {cause}")


class SettingError(InputError):
    """A setting is unknown, or its value is not allowed."""


@contextlib.contextmanager
def errors_at(source: object, place: int | str | None = None) -> Iterator[None]:
    """Put the file and the place before any ``InputError`` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError.at(source, place, str(error)) from None


def install_command(requirement: str) -> str:
    """The command that gives this Python a package, also where the system guards it (PEP 668)."""
    is_guarded = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
    if is_guarded and sys.prefix == sys.base_prefix:
        return f"PIP_BREAK_SYSTEM_PACKAGES=1 pip install --user {shlex.quote(requirement)}"
    return f"pip install {shlex.quote(requirement)}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return `` (did you mean 'x'?)`` for the closest known word, or nothing."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f" (did you mean '{close[0]}'?)" if close else ""
