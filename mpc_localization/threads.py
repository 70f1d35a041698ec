"""How many threads the numerical libraries may start."""

import os


def use_one_blas_thread() -> None:
    """Call before NumPy loads: the matrices are small, and idle BLAS threads starve other nodes."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
