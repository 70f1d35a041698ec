"""Pulse files: JSON with ``version``, ``offset_hz`` and the spectrum's ``real`` and ``imag``."""

import json
import os
from pathlib import Path

from mpc_localization.errors import InputError
from mpc_localization.radio.checks import real_array
from mpc_localization.radio.pulse import Pulse

_VERSION = 1
_MOST_BYTES = 2**20


def pulse_text(pulse: Pulse) -> str:
    """The content of a pulse file."""
    columns = {
        "offset_hz": pulse.offset_hz,
        "real": pulse.spectrum.real,
        "imag": pulse.spectrum.imag,
    }
    lines = [f'"{name}": {json.dumps(values.tolist())}' for name, values in columns.items()]
    return "{\n  " + ",\n  ".join([f'"version": {_VERSION}', *lines]) + "\n}\n"


def read_pulse(path: str | os.PathLike[str]) -> Pulse:
    """Read what :func:`pulse_text` wrote."""
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError.at(path, None, f"cannot be read: {error.strerror}") from None
    if len(content) > _MOST_BYTES:
        raise InputError.at(path, None, "is over 1 MB, too large for a pulse file")
    try:
        fields = json.loads(content)
    except (ValueError, RecursionError) as error:
        cause = f"is not a pulse file: {getattr(error, 'msg', 'it is not JSON text')}"
        raise InputError.at(path, getattr(error, "lineno", None), cause) from None
    if not isinstance(fields, dict) or fields.get("version") != _VERSION:
        raise InputError.at(path, None, f"is not a pulse file of version {_VERSION}")
    try:
        offset_hz = real_array("offset_hz", fields.get("offset_hz", []), "frequencies")
        real, imag = (real_array(k, fields.get(k, []), len(offset_hz)) for k in ("real", "imag"))
        return Pulse(offset_hz, real + 1j * imag)
    except InputError as error:
        raise InputError.at(path, None, str(error)) from None
