"""Text as editors and spreadsheets save it: the one place that decodes files."""

import codecs
import os
from pathlib import Path
from typing import TextIO

from mpc_localization.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    # All that we read is ASCII, so a wrong guess at the code page can only garble a comment.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows_text", _as_windows_text)


def existing_file(path: PathLike) -> Path:
    """``path``, which must be a file."""
    file = Path(path)
    if file.is_dir():
        raise InputError.at(file, None, "is a folder, where a file is needed")
    if not file.exists():
        raise InputError.at(file, None, "no such file")
    return file


def open_text(path: PathLike) -> TextIO:
    """Open UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ends."""
    file = existing_file(path)
    try:
        with file.open("rb") as raw:
            start = raw.read(512)
    except OSError as error:
        raise InputError.at(file, None, f"cannot be read: {error.strerror}") from error
    return file.open(encoding=_encoding(file, start), errors="windows_text")


def _encoding(file: Path, start: bytes) -> str:
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError.at(file, None, f"is {kind}; save it as plain text")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" not in start:
        return "utf-8-sig"
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and start.count(0) < 0.6 * len(start):
            return encoding
    raise InputError.at(file, None, "is not a text file")


def plain(text: str) -> str:
    """Undo what word processors do to spaces, quotes and minus signs."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_PLAIN)


def quoted(text: str, limit: int = 40) -> str:
    """A user's text, short and escaped, for a message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")
