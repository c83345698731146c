"""The cells of a mesh as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _engine


@dataclass(frozen=True, eq=False)
class Cells:
    """Every cell that is not wholly cut out, with one row of each array for each."""

    centres: NDArray[np.float64]
    """The centroids, with a column for each dimension."""
    volumes: NDArray[np.float64]
    """Lengths, areas or volumes, without what is cut out. In axisymmetric geometry a cell is a whole ring."""
    volume_fractions: NDArray[np.float64]
    """The share of each cell that is not cut out."""
    levels: NDArray[np.int64]
    """1 for the cells of a root block, or for an element of a mesh file."""
    materials: NDArray[np.int64]
    """The number from 1 of the last region that holds the centre, or 0."""
    values: dict[str, NDArray[np.float64]]
    """By unknown. That of `equation` is "u"."""
    fluxes: dict[str, NDArray[np.float64]]
    """By unknown: the diffusive plus the advective flux, with a column for each dimension."""

    def __len__(self) -> int:
        return len(self.volumes)


def read_only(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """A result keeps its arrays, so an edit in place would change it."""
    for array in arrays.values():
        array.flags.writeable = False
    return arrays


def read_cells(session: _engine.Session, dimension: int) -> Cells:
    unknowns = {name: read_only(session.cells(name)) for name in session.unknowns()}
    first = next(iter(unknowns.values()))
    return Cells(
        centres=first["centres"].reshape(-1, 3)[:, :dimension],
        volumes=first["volumes"],
        volume_fractions=first["volume_fractions"],
        levels=first["levels"],
        materials=first["materials"],
        values={name: own["values"] for name, own in unknowns.items()},
        fluxes={name: own["fluxes"].reshape(-1, 3)[:, :dimension] for name, own in unknowns.items()},
    )
