"""Implicit diffusion and convection-diffusion on adaptive meshes, with a bound on every result.

>>> import saimc
>>> rod = {"domain": {"upper": [1]}, "equation": {"source": 8}, "boundary": {"default": {"value": 0}}}
>>> saimc.run(rod).sample([[0.5]]).round(2)
array([1.])
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._engine import VERSION as __version__
from ._errors import CaseError, SaimcWarning, SolverError

if TYPE_CHECKING:
    from ._cells import Cells
    from ._matrix import solve
    from ._record import Record
    from ._runs import Result, Simulation, run

__all__ = [
    "CaseError",
    "Cells",
    "Record",
    "Result",
    "SaimcWarning",
    "Simulation",
    "SolverError",
    "__version__",
    "run",
    "solve",
]

# These load on first use. The `saimc` command has to take over SIGTERM before NumPy starts any thread.
_HOMES = {
    "Cells": "_cells",
    "Record": "_record",
    "Result": "_runs",
    "Simulation": "_runs",
    "run": "_runs",
    "solve": "_matrix",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'saimc' has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
