"""Checks the arguments that are no part of a case."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import CaseError

MOST_THREADS = 1024


def refuse(name: str, message: str, remedy: str) -> CaseError:
    """An error in the form that the engine's have."""
    return CaseError(f"{name}: {message}\n  help: {remedy}")


def thread_count(threads: object) -> int:
    """As the engine takes it, with 0 for one on each core."""
    if threads is None:
        return 0
    if isinstance(threads, int | np.integer) and 1 <= threads <= MOST_THREADS:
        return int(threads)
    raise refuse("threads", f"{threads!r} is out of range", f"give a whole number from 1 to {MOST_THREADS}")


def numbers(name: str, given: object, *, may_be_complex: bool = False) -> NDArray[Any]:
    """A fresh array of doubles, whatever the type, the byte order and the strides of what is given."""
    if np.ma.is_masked(given):
        raise refuse(name, "some entries are masked", "fill them, as with numpy.ma.filled")
    try:
        array = np.asarray(given)
        if array.dtype == object:
            array = np.asarray(array.tolist())
    except (TypeError, ValueError) as cause:
        raise refuse(name, "this is not an array", "give numbers, in rows of one length") from cause
    if array.dtype.kind not in ("biufc" if may_be_complex else "biuf"):
        wanted = "numbers" if may_be_complex else "real numbers"
        raise refuse(name, f"entries of type {array.dtype} do not fit here", f"give {wanted}")
    if array.ndim > 8:
        raise refuse(name, f"this array has {array.ndim} axes", "drop those of length 1, as with numpy.squeeze")
    return np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")
