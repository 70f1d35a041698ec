"""Checks shared by the descriptions of a sounder."""

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError


def real_array(name: str, value: ArrayLike, *shape: int | str) -> FloatArray:
    """``value`` as finite floats of this shape; an axis named by text may have any length but 0."""
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length") from None
    if given.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {given.dtype}")
    fits = given.ndim == len(shape) and all(
        size > 0 if isinstance(wanted, str) else size == wanted
        for size, wanted in zip(given.shape, shape, strict=True)
    )
    if not fits:
        raise InputError(f"{name} has shape {given.shape}, not ({', '.join(map(str, shape))})")
    if not np.isfinite(given).all():
        raise InputError(f"{name} holds a value that is not finite")
    return given.astype(float)
