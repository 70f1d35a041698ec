"""Text as editors and spreadsheets save it: the one place that decodes files."""

import json
import os
import re
from pathlib import Path
from typing import TextIO

from mpc_localization.errors import InputError

PathLike = str | os.PathLike[str]

_SAMPLE_BYTES = 2**20
_CONTROLS = re.compile(r"[\0-\x07\x0e-\x19]")
_MOST_CONTROLS = 16  # in 512 bytes; random ones hold 40
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89PNG": "an image",
    b"{\\rtf": "rich text",
}
_SPACES = "\u00a0\u2007\u2009\u202f"
_MINUS_SIGNS = "\u2212\u2013"
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"
_PLAIN = str.maketrans(
    _SPACES + _MINUS_SIGNS + "\u2018\u2019\u201c\u201d",
    " " * len(_SPACES) + "-" * len(_MINUS_SIGNS) + "''\"\"",
    _INVISIBLE,
)


def existing_file(path: PathLike) -> Path:
    """``path``, which must be a file."""
    file = Path(path)
    if file.is_dir():
        raise InputError.at(file, None, "is a folder, where a file is needed")
    if not file.exists():
        raise InputError.at(file, None, "no such file")
    return file


def open_text(path: PathLike) -> TextIO:
    """Open UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    file = existing_file(path)
    try:
        with file.open("rb") as raw:
            start = raw.read(_SAMPLE_BYTES)
            for _ in range(64):  # end between two characters
                start += b"" if start[-1:].isascii() else raw.read(4)
    except OSError as error:
        raise InputError.at(file, None, f"cannot be read: {error.strerror}") from error
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError.at(file, None, f"is {kind}; save it as plain text")
    encoding = _encoding(start)
    controls = _CONTROLS.findall(start[:512].decode(encoding, "replace"))
    if "\0" in controls or len(controls) > _MOST_CONTROLS:
        raise InputError.at(file, None, "is not a text file")
    return file.open(encoding=encoding, errors="replace")


def _encoding(start: bytes) -> str:
    unicode = json.detect_encoding(start)  # which UTF, with or without a byte order mark
    if start.isascii():  # nothing is left to decide, and bs4 takes 40 ms to load
        return unicode
    from bs4.dammit import UnicodeDammit

    return UnicodeDammit(start, [unicode, "windows-1252", "latin-1"]).original_encoding or unicode


def plain(text: str) -> str:
    """Undo what word processors do to spaces, quotes and minus signs."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_PLAIN)


def quoted(text: str, limit: int = 40) -> str:
    """A user's text, short and escaped, for a message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")
