"""Operations on small arrays that allocate nothing. The arrays may be blocks of larger ones."""

import cython

from mpc_localization.compiled import AnyMatrix, Index, Indices, Matrix, Real, Vector, Void, floor
from mpc_localization.estimation.delay import lapack
from mpc_localization.estimation.delay.lapack import Gemm, Potrf, Trtri

_address = cython.declare(cython.size_t, lapack.address("cython_blas", "dgemm"))
dgemm = cython.declare(Gemm, cython.cast(Gemm, _address))
_address = lapack.address("cython_lapack", "dpotrf")
dpotrf = cython.declare(Potrf, cython.cast(Potrf, _address))
_address = lapack.address("cython_lapack", "dtrtri")
dtrtri = cython.declare(Trtri, cython.cast(Trtri, _address))


@cython.cfunc
def multiply(left: AnyMatrix, right: AnyMatrix, out: Matrix, factor: float, kept: float) -> Void:
    """``out = factor left right + kept out``. Either operand may be a transposed view."""
    # BLAS counts by columns, and so sees the transposed product.
    rows: cython.int = out.shape[0]
    columns: cython.int = out.shape[1]
    inner: cython.int = left.shape[1]
    left_stride: cython.int = max(left.strides[0], left.strides[1]) // 8
    right_stride: cython.int = max(right.strides[0], right.strides[1]) // 8
    out_stride: cython.int = out.strides[0] // 8
    left_form: cython.char = b"N" if left.strides[0] > left.strides[1] else b"T"
    right_form: cython.char = b"N" if right.strides[0] > right.strides[1] else b"T"
    dgemm(
        cython.address(right_form), cython.address(left_form),
        cython.address(columns), cython.address(rows), cython.address(inner),
        cython.address(factor),
        cython.address(right[0, 0]), cython.address(right_stride),
        cython.address(left[0, 0]), cython.address(left_stride),
        cython.address(kept),
        cython.address(out[0, 0]), cython.address(out_stride),
    )  # fmt: skip


@cython.cfunc
def inverse_cholesky(matrix: Matrix, out: Matrix) -> Void:
    """``out = L^-1`` for the ``matrix = L L'``, of which the lower triangle is read.

    Where rounding has left the matrix indefinite, its diagonal is raised until it is not.
    """
    size: cython.int = matrix.shape[0]
    stride: cython.int = out.strides[0] // 8
    failed: cython.int = 1
    loading: float = 0.0
    first: cython.p_double = cython.address(out[0, 0])
    while failed and loading < 1:
        for j in range(matrix.shape[0]):
            for k in range(matrix.shape[0]):
                out[j, k] = matrix[j, k] if k <= j else 0.0
            out[j, j] *= 1 + loading
        dpotrf(b"U", cython.address(size), first, cython.address(stride), cython.address(failed))
        loading = max(100 * loading, 1e-13)
    dtrtri(b"U", b"N", cython.address(size), first, cython.address(stride), cython.address(failed))


@cython.cfunc
def argsort(values: Vector, order: Indices) -> Void:
    """The places of a few values, least first."""
    for k in range(values.shape[0]):
        place: Index = k
        while place and values[order[place - 1]] > values[k]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k


@cython.cfunc
def total(values: Vector) -> Real:
    """Their sum."""
    result: float = 0.0
    for n in range(values.shape[0]):
        result += values[n]
    return result


@cython.cfunc
def nearest_index(place: float, size: Index) -> Index:
    """In a circular array; zero if the place is not a number."""
    index: float = floor(place + 0.5)
    index -= size * floor(index / size)
    return cython.cast(Index, index) if 0 <= index < size else 0
