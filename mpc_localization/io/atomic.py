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
    """Yield a scratch path with the target's name; it replaces the target if the block succeeds.

    A link is followed, and a device or a pipe (``/dev/stdout``) is written to, never replaced.
    """
    named = Path(target)
    is_stream = named.exists() and not (named.is_file() or named.is_dir())
    final = named if is_stream else Path(os.path.realpath(named))
    with _explained(named):
        final.parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.mkdtemp(prefix=".partial-", dir=None if is_stream else final.parent)
    scratch = Path(folder, named.name or final.name)
    try:
        yield scratch
        with _explained(named):
            if is_stream:
                with scratch.open("rb") as source, final.open("wb") as sink:
                    shutil.copyfileobj(source, sink)
            else:
                os.replace(scratch, final)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError.at(target, None, f"cannot be written: {error.strerror}") from error
