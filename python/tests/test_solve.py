"""Sparse systems against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

import saimc

LINE = sparse.diags_array([-1, 4, -2], offsets=[-1, 0, 1], shape=(30, 30), dtype=None)
B = np.arange(30)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil", "array", "matrix"])
@pytest.mark.parametrize(("of_matrix", "of_b"), [(1, 1), (np.float32(1), 1j), (1 + 2j, 0.5)])
def test_every_form_of_a_matrix(form, of_matrix, of_b):
    matrix = LINE * of_matrix
    given = sparse.csr_matrix(matrix) if form == "matrix" else matrix.asformat(form)
    x, info = saimc.solve(given, B * of_b, tolerance=1e-12)
    assert x == pytest.approx(np.linalg.solve(matrix.toarray(), B * of_b), rel=1e-9)
    assert info.residual <= 1e-12 and info["iterations"] >= 1


def test_settings_are_those_of_a_case_and_repeated_entries_add_up():
    x, info = saimc.solve(LINE, B[::-1, None], preconditioner="gmslr", levels=2, assume_nonsingular=True)
    assert LINE @ x == pytest.approx(B[::-1, None], abs=1e-5)
    assert (info.preconditioner, info.method) == ("gmslr", "fgmres")
    assert saimc.solve(sparse.coo_array(([1, 3], ([0, 0], [0, 0]))), [8])[0] == pytest.approx([2])


@pytest.mark.parametrize(
    ("matrix", "b", "settings"),
    [
        (LINE, B[1:], {}),
        (LINE, np.ones((30, 2)), {}),
        (LINE, B * np.nan, {}),
        (LINE * np.inf, B, {}),
        (np.ones((2, 3)), [1, 1], {}),
        (np.ones((0, 0)), [], {}),
        (np.ones(3), [1, 1, 1], {}),
        (sparse.coo_array(np.ones(3)), [1, 1, 1], {}),
        ("A", B, {}),
        (LINE, B, {"preconditioner": "gmsrl"}),
        (LINE, B, {"preconditioner": "sai-mc"}),
        (LINE, B, {"tol": 1e-3}),
        (LINE, B, {"tolerance": 2}),
        (LINE, B, {"restart": -1}),
    ],
)
def test_bad_input_is_refused(matrix, b, settings):
    with pytest.raises(saimc.CaseError, match="help: "):
        saimc.solve(matrix, b, **settings)


def test_a_failure_is_raised():
    with pytest.raises(saimc.SolverError):
        saimc.solve(np.ones((2, 2)), [1, 2])
    with pytest.raises(saimc.SolverError):
        saimc.solve(LINE, B, preconditioner="none", max_iterations=1)
