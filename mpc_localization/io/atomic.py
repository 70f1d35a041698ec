"""Outputs that appear whole or not at all."""

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mpc_localization.errors import InputError

_PARTIAL = ".partial-"
_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


@contextlib.contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the target's name; it replaces the target if the block succeeds.

    A link is followed, and a device or a pipe (``/dev/stdout``) is written to, never replaced.
    """
    named = Path(target)
    is_stream = named.exists() and not (named.is_file() or named.is_dir())
    final = named if is_stream else Path(os.path.realpath(named))
    with explained(named):
        final.parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.mkdtemp(prefix=_PARTIAL, dir=None if is_stream else final.parent)
    scratch = Path(folder, named.name or final.name)
    try:
        with explained(named, only_if_full=True):
            yield scratch
        with explained(named):
            if is_stream:
                with scratch.open("rb") as source, final.open("wb") as sink:
                    shutil.copyfileobj(source, sink)
            else:
                os.replace(scratch, final)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def explained(target: object, *, only_if_full: bool = False) -> Iterator[None]:
    """Name the target of a failed write; ``only_if_full`` is for a block that also reads."""
    try:
        yield
    except InputError as error:
        if _PARTIAL not in str(error) or not isinstance(error.__cause__, OSError):
            raise
        raise _unwritten(target, error.__cause__) from error.__cause__  # it names a scratch file
    except OSError as error:
        if only_if_full and error.errno not in _FULL:
            raise
        raise _unwritten(target, error) from error


def _unwritten(target: object, error: OSError) -> InputError:
    return InputError.at(target, None, f"cannot be written: {error.strerror}")
