"""The exceptions that the package raises on purpose, and helpers for their wording."""

import difflib
from collections.abc import Iterable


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


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return `` (did you mean 'x'?)`` for the closest known word, or nothing."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f" (did you mean '{close[0]}'?)" if close else ""
