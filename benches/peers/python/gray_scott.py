"""Solves the problem of cases/gray-scott.toml with a peer, and prints v on a lattice and the time as JSON.

Usage: gray_scott.py spectral|fipy|py-pde-numpy|py-pde-numba CELLS STEP
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RectBivariateSpline

Field = NDArray[np.float64]

SIDE, END, FEED, KILL = 0.5, 1000, 0.04, 0.06
DIFFUSION_U, DIFFUSION_V = 2e-5, 1e-5
LATTICE = 16


def centres(cells: int) -> Field:
    return (np.arange(cells, dtype=np.float64) + 0.5) * SIDE / cells


def initial(x: Field, y: Field) -> tuple[Field, Field]:
    seed = np.exp(-((x / 0.07) ** 2) - (y / 0.04) ** 2)
    return 1 - 0.5 * seed, 0.25 * seed


def reactions(both: Field) -> Field:
    u, v = both
    return np.array([FEED * (1 - u) - u * v * v, u * v * v - (FEED + KILL) * v])


def spectral(cells: int, step: float) -> Field:
    """The reference: cosine series, and Runge and Kutta's classical scheme with an integrating factor."""
    from scipy.fft import dctn, idctn

    squares = (np.pi * np.arange(cells) / SIDE) ** 2
    half = np.exp(-step / 2 * np.multiply.outer([DIFFUSION_U, DIFFUSION_V], np.add.outer(squares, squares)))

    def reaction(modes: Field) -> Field:
        return np.asarray(step * dctn(reactions(idctn(modes, axes=(1, 2))), axes=(1, 2)))

    modes = np.asarray(dctn(initial(centres(cells)[:, None], centres(cells)[None, :]), axes=(1, 2)), dtype=np.float64)
    for _ in range(round(END / step)):
        first = reaction(modes)
        second = reaction(half * (modes + first / 2))
        third = reaction(half * modes + second / 2)
        fourth = reaction(half * (half * modes + third))
        modes = half**2 * (modes + first / 6) + half * (second + third) / 3 + fourth / 6
    return np.asarray(idctn(modes[1]))


def with_fipy(cells: int, step: float) -> Field:
    """Implicit diffusion by BDF2, and extrapolated reactions. Euler's steps would have to be ten times shorter."""
    import fipy

    mesh = fipy.Grid2D(nx=cells, ny=cells, dx=SIDE / cells, dy=SIDE / cells)
    known, solver = fipy.CellVariable(mesh), fipy.LinearPCGSolver(tolerance=1e-4, criterion="initial")
    equations = [fipy.TransientTerm() == fipy.DiffusionTerm(diffusion) for diffusion in (DIFFUSION_U, DIFFUSION_V)]
    now = np.array(initial(*mesh.cellCenters.value))
    before, made_before = now, reactions(now)
    for number in range(round(END / step)):
        made, length = reactions(now), step if number == 0 else 2 * step / 3
        after = now + (now - before) / 3 + length * (2 * made - made_before)
        for values, equation in zip(after, equations, strict=True):
            known.setValue(values)
            equation.solve(known, dt=length, solver=solver)
            values[:] = known.value
        before, now, made_before = now, after, made
    return np.asarray(now[1].reshape(cells, cells).T)


def with_py_pde(cells: int, step: float, backend: str) -> Field:
    """Explicit Euler, whose step is limited by stability and not by accuracy."""
    import pde

    grid = pde.CartesianGrid([[0, SIDE]] * 2, cells)
    state = pde.FieldCollection(
        [pde.ScalarField(grid, value) for value in initial(*grid.cell_coords.transpose(2, 0, 1))]
    )
    rates = {
        "u": f"{DIFFUSION_U} * laplace(u) - u * v**2 + {FEED} * (1 - u)",
        "v": f"{DIFFUSION_V} * laplace(v) + u * v**2 - {FEED + KILL} * v",
    }
    equations = pde.PDE(rates, bc={"derivative": 0})
    start = time.perf_counter()
    stepper = pde.solvers.EulerSolver(equations, backend=backend, adaptive=False).make_stepper(state, dt=step)
    stepper(state.copy(), 0.0, step)
    COMPILING.append(time.perf_counter() - start)
    stepper(state, 0.0, float(END))
    return np.asarray(state[1].data)


COMPILING: list[float] = []
PROGRAMS: dict[str, Callable[[int, float], Field]] = {
    "spectral": spectral,
    "fipy": with_fipy,
    "py-pde-numpy": lambda cells, step: with_py_pde(cells, step, "numpy"),
    "py-pde-numba": lambda cells, step: with_py_pde(cells, step, "numba"),
}

if __name__ == "__main__":
    program, cells, step = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
    # Importing is no part of the time.
    __import__({"spectral": "scipy.fft", "fipy": "fipy"}.get(program, "pde"))
    start = time.perf_counter()
    field = PROGRAMS[program](cells, step)
    seconds = time.perf_counter() - start
    values = RectBivariateSpline(centres(cells), centres(cells), field)(centres(LATTICE), centres(LATTICE))
    print(json.dumps({"wall_s": seconds, "compile_s": sum(COMPILING), "v": values.ravel().tolist()}))
