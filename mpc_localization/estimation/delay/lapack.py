"""SciPy's BLAS and LAPACK routines, for compiled code to call directly.

On the small matrices of a snapshot, a call through NumPy costs several times what its work does.
``lapack.pxd`` has the C types of the names that are given here for the type checker.
"""

import ctypes
import sys
from collections.abc import Callable
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

Gemm: TypeAlias = Callable[..., None]
Potrf: TypeAlias = Callable[..., None]
Trtri: TypeAlias = Callable[..., None]

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def address(library: str, routine: str) -> int:
    """Of a routine in ``scipy.linalg.cython_blas`` or ``cython_lapack``."""
    capsule = _load(f"scipy.linalg.{library}").__pyx_capi__[routine]
    signature = _name_of(capsule)
    if b" int *" not in signature:
        raise ImportError(f"SciPy's {routine} does not take 32-bit integers: {signature.decode()}")
    return int(_pointer_in(capsule, signature))


def _load(name: str) -> ModuleType:
    """Without the rest of ``scipy.linalg``, which takes as long to import as 700 snapshots do."""
    scipy = find_spec("scipy")
    folders = [str(Path(scipy.origin).with_name("linalg"))] if scipy and scipy.origin else []
    spec = PathFinder.find_spec(name, folders)
    if "scipy.linalg" in sys.modules or spec is None or spec.loader is None:
        return __import__(name, fromlist=["__pyx_capi__"])
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(name, None)  # so that a later import of the package binds it as usual
    return module
