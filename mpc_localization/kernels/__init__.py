"""Compiled twins of the hot NumPy functions.

The C source of a module's kernels lies beside it, under the same name. See ``kernel.h``.
"""

import functools
import importlib
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from mpc_localization.kernels.binding import digest, extension_name

_Function = TypeVar("_Function", bound=Callable)


def compiled(function: _Function) -> _Function:
    """The C kernel of the same name, or ``function`` itself where that is not built."""
    extension = _extension(function.__module__)
    return function if extension is None else getattr(extension, function.__name__)


@functools.cache
def _extension(module: str) -> ModuleType | None:
    if os.environ.get("MPC_LOCALIZATION_KERNELS", "").lower() == "numpy":
        return None
    source = Path(sys.modules[module].__file__ or "").with_suffix(".c")
    try:
        extension = importlib.import_module(extension_name(module))
        if not source.exists() or extension.digest == digest(source):
            return extension
    except ImportError:
        pass
    _warn_once()
    return None


@functools.cache
def _warn_once() -> None:
    logging.getLogger(__name__).warning(
        "The compiled kernels are missing or older than their source, so NumPy does their work, "
        "several times more slowly. Install gcc and python3-dev, then install or build this "
        "package again. MPC_LOCALIZATION_KERNELS=numpy hides this message."
    )
