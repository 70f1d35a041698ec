"""Outputs that appear whole or not at all."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mpc_localization.errors import InputError


@contextlib.contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the target's name; it replaces the target if the block succeeds."""
    final = Path(target)
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=final.parent))
    except OSError as error:
        raise InputError.at(final, None, f"cannot be written: {error.strerror}") from error
    try:
        yield scratch / final.name
        os.replace(scratch / final.name, final)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
