"""Solving a sparse system."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _engine
from ._arguments import numbers, refuse, thread_count
from ._errors import warn
from ._record import Record


def solve(A: Any, b: ArrayLike, *, threads: int | None = None, **settings: Any) -> tuple[NDArray[Any], Record]:
    """Solve A x = b with the solvers of `saimc solve`.

    Args:
        A: A square matrix, real or complex: any of SciPy's sparse ones, or an array.
        b: The right-hand side, of shape (n,) or (n, 1).
        threads: How many to use. By default there is one for each core.
        settings: The options of that command, such as `preconditioner="gmslr"` or `tolerance=1e-10`.

    Returns:
        x in the shape of b, and a record of the `method`, the `preconditioner`, the `iterations`, the true relative
        `residual`, its `rate` of fall and the preconditioner's `density`.

    Raises:
        CaseError: If the shapes, the entries or the settings are wrong.
        SolverError: If it does not converge, or the matrix is singular.
    """
    (rows, columns), values, shape = _entries(A)
    right = numbers("b", b.toarray() if hasattr(b, "toarray") else b, may_be_complex=True)
    if right.shape not in [shape[:1], (shape[0], 1)]:
        message = f"an array of shape {right.shape} does not fit a matrix of shape {shape}"
        raise refuse("b", message, f"give {shape[0]} numbers, and solve for one right-hand side at a time")
    kind = np.result_type(values, right)
    x, figures = _engine.solve(
        shape,
        (rows.astype(np.uintp), columns.astype(np.uintp)),
        values.astype(kind, copy=False),
        right.astype(kind, copy=False).ravel(),
        [(name, str(value)) for name, value in settings.items() if value is not None],
        thread_count(threads),
    )
    if figures["at_floor"]:
        warn(f"the solve stopped at a residual of {figures['residual']:.1e}, since rounding allows no better")
    return x.reshape(right.shape), Record(figures)


def _entries(matrix: Any) -> tuple[tuple[NDArray[Any], ...], NDArray[Any], tuple[int, int]]:
    is_sparse = hasattr(matrix, "tocoo")
    whole: Any = matrix.tocoo() if is_sparse else numbers("A", matrix, may_be_complex=True)
    if len(whole.shape) != 2:
        raise refuse("A", f"an array of shape {whole.shape} is not a matrix", "give one with two axes")
    if is_sparse:
        return (whole.row, whole.col), numbers("A", whole.data, may_be_complex=True), whole.shape
    places = np.nonzero(whole)
    return places, whole[places], whole.shape
