"""The C types and functions of the compiled modules, as a type checker should see them.

A module that imports from here is compiled by Cython, which takes these names from
``compiled.pxd``. Python gets here only if such a module was not built.
"""

from math import (  # noqa: F401
    acos,
    asin,
    atan2,
    ceil,
    copysign,
    cos,
    erf,
    exp,
    expm1,
    fabs,
    floor,
    hypot,
    inf,
    isfinite,
    isnan,
    lgamma,
    log,
    log1p,
    log10,
    nan,
    pi,
    remainder,
    sin,
    sqrt,
    tanh,
)
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import NDArray

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray, IntArray

Index: TypeAlias = int
Flag: TypeAlias = bool
Complex: TypeAlias = complex
# What a C function returns. Cython 0.29 would take `float` there for single precision.
Real: TypeAlias = float
Void: TypeAlias = None

# Writable and in C order, with one, two and three axes.
Vector: TypeAlias = FloatArray
Matrix: TypeAlias = FloatArray
Stack: TypeAlias = FloatArray
ComplexVector: TypeAlias = ComplexArray
ComplexMatrix: TypeAlias = ComplexArray
ComplexStack: TypeAlias = ComplexArray
Indices: TypeAlias = IntArray
IndexMatrix: TypeAlias = IntArray
Flags: TypeAlias = BoolArray
FlagMatrix: TypeAlias = BoolArray

# The same in single precision.
Single: TypeAlias = float
SingleComplex: TypeAlias = complex
SingleMatrix: TypeAlias = NDArray[Any]
SingleStack: TypeAlias = NDArray[Any]
SingleComplexMatrix: TypeAlias = NDArray[Any]
SingleComplexStack: TypeAlias = NDArray[Any]

# Only read, and in any layout.
AnyVector: TypeAlias = FloatArray
AnyMatrix: TypeAlias = FloatArray

if not TYPE_CHECKING:
    raise ImportError(
        "This copy of mpc_localization is not compiled. Install it with pip or build it with "
        "colcon; in a clone, `make build` compiles it in place."
    )
