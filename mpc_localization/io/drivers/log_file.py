"""The bytes that a radio sent, from a file as terminal programs and editors save it."""

import re
from collections.abc import Iterator
from pathlib import Path

from mpc_localization.errors import InputError
from mpc_localization.io.text import open_text

CHUNK_BYTES = 65_536
_HEX_DUMP = re.compile(r"(?:[\s,]*(?:0x)?[0-9A-Fa-f]{2}(?=[\s,])){40}|\s*(?:[0-9A-Fa-f]{2}){40}")
_NOT_HEX = re.compile(r"0x|[^0-9A-Fa-f]")


def raw_chunks(path: Path) -> Iterator[bytes]:
    """The file in pieces, as it is."""
    try:
        with path.open("rb") as file:
            yield from iter(lambda: file.read(CHUNK_BYTES), b"")
    except OSError as error:
        raise InputError.at(path, None, f"cannot be read: {error.strerror}") from None


def sent_chunks(path: Path) -> Iterator[bytes]:
    """The same, with UTF-16 undone, and a dump in hexadecimal turned back into bytes."""
    try:
        file = open_text(path)
    except InputError:  # binary
        yield from raw_chunks(path)
        return
    with file:
        start = file.read(400)
        is_dump = bool(_HEX_DUMP.match(start))
        # Line noise and binary frames can begin as UTF-16 does, but do not go on as ASCII in it.
        is_ascii = sum(map(str.isascii, start)) > len(start) / 2
        file.seek(0)
        if not (is_dump or (is_ascii and file.encoding.startswith(("utf-16", "utf-32")))):
            yield from raw_chunks(path)
            return
        rest = ""
        while text := file.read(CHUNK_BYTES):
            if not is_dump:
                yield text.encode()
                continue
            if text.endswith("0"):  # perhaps of 0x
                text += file.read(1)
            digits = rest + _NOT_HEX.sub("", text)
            whole = len(digits) // 2 * 2
            rest = digits[whole:]
            yield bytes.fromhex(digits[:whole])
