# The C types and functions of the compiled modules. compiled.py shows them to the type checker.
from libc.math cimport (
    acos, asin, atan2, ceil, copysign, cos, erf, exp, expm1, fabs, floor, hypot, isfinite, isnan,
    lgamma, log, log1p, log10, remainder, sin, sqrt, tanh,
)
from libc.stdint cimport int64_t

cdef extern from "math.h":
    const double inf "INFINITY"
    const double nan "NAN"
    const double pi "M_PI"

ctypedef Py_ssize_t Index
ctypedef double Real
ctypedef bint Flag
ctypedef void Void
ctypedef double complex Complex

ctypedef double[::1] Vector
ctypedef double[:, ::1] Matrix
ctypedef double[:, :, ::1] Stack
ctypedef double complex[::1] ComplexVector
ctypedef double complex[:, ::1] ComplexMatrix
ctypedef double complex[:, :, ::1] ComplexStack
ctypedef int64_t[::1] Indices
ctypedef int64_t[:, ::1] IndexMatrix
ctypedef unsigned char[::1] Flags
ctypedef unsigned char[:, ::1] FlagMatrix

ctypedef float Single
ctypedef float complex SingleComplex
ctypedef float[:, ::1] SingleMatrix
ctypedef float[:, :, ::1] SingleStack
ctypedef float complex[:, ::1] SingleComplexMatrix
ctypedef float complex[:, :, ::1] SingleComplexStack

ctypedef const double[:] AnyVector
ctypedef const double[:, :] AnyMatrix
