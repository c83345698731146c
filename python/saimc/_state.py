"""What can be read of a run, whether or not it has ended."""

import json
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _engine, _plot
from ._arguments import numbers, refuse
from ._cells import Cells, read_cells, read_only

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class State:
    """The solution at one time. Each property is read from the engine once, when it is first wanted."""

    # The lower and the upper corner of the domain.
    _bounds: list[list[float]]
    _has_ended = True

    def _session(self) -> _engine.Session:
        raise NotImplementedError

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`: the results, their `uncertainty`, the `warnings` and the `steps`."""
        summary: dict[str, Any] = json.loads(self._session().summary())
        return summary if self._has_ended else summary | {"status": "running"}

    @cached_property
    def history(self) -> dict[str, NDArray[Any]]:
        """The columns of `steps.csv` and `readings.csv`, with a row for each step. `pandas.DataFrame` takes them."""
        steps = self.summary["steps"]
        columns = {key: np.array([step[key] for step in steps]) for key in (steps[0] if steps else ("step", "time"))}
        return read_only(columns | dict(self._session().readings()))

    @cached_property
    def cells(self) -> Cells:
        """The mesh and the solution on it, as arrays."""
        return read_cells(self._session(), len(self._bounds[0]))

    @cached_property
    def unknowns(self) -> list[str]:
        """Their names, in the order of the case. That of `equation` is "u"."""
        return self._session().unknowns()

    @cached_property
    def _digest(self) -> str:
        return self._session().digest()

    def sample(
        self, points: ArrayLike, unknown: str | None = None, *, fill: float | None = None
    ) -> NDArray[np.float64]:
        """The solution at n points, to second order.

        Args:
            points: An array of shape (n, dimension). In one dimension, n plain numbers will do.
            unknown: Its name. By default it is the first.
            fill: The value for a point outside the domain, such as `numpy.nan`. Without it, that is a `CaseError`.
        """
        array, dimension = numbers("points", points), len(self._bounds[0])
        if array.ndim < 2 and (dimension == 1 or array.size == 0):
            array = array.reshape(-1, dimension)
        if array.ndim != 2 or array.shape[1] != dimension:
            message = f"an array of shape {array.shape} does not fit a {dimension}D domain"
            raise refuse("points", message, f"give one of shape (n, {dimension}), with a point in each row")
        return self._session().sample(array, self._name(unknown), fill)

    def plot(
        self, unknown: str | None = None, *, ax: "Axes | None" = None, mesh: bool = True, **style: Any
    ) -> "Figure":
        """Draw the solution with Matplotlib, and return the figure.

        It is a curve in one dimension, a map in two, and three slices through the centre in three.

        Args:
            unknown: Its name. By default it is the first.
            ax: Where to draw, in place of a new figure. In three dimensions it gets the slice normal to z.
            mesh: Whether to show the cells of a curve, or the blocks or triangles of a map.
            style: For Matplotlib's `plot` or `imshow`, such as `color` or `cmap`.
        """
        name = self._name(unknown)
        if name not in self.unknowns:
            raise refuse("unknown", f"there is no unknown `{name}`", f"choose among {', '.join(self.unknowns)}")
        picture = _plot.Picture(self._bounds, name, lambda points: self.sample(points, name, fill=np.nan), style)
        if len(self._bounds[0]) == 1:
            return picture.curve(ax, self._title(), self.cells.centres[:, 0], mesh)
        return picture.maps(ax, self._title(), self._session().slices(), mesh)

    def _name(self, unknown: str | None) -> str:
        return self.unknowns[0] if unknown is None else str(unknown)

    def _title(self) -> str:
        if not self.summary["steps"]:
            return f"{self.summary['title']}, before the first step"
        is_transient = any(step["dt"] > 0 for step in self.summary["steps"][:1])
        return str(self.summary["title"]) + (f", at t = {self.summary['end_time']:g}" if is_transient else "")

    def _warnings(self) -> list[str]:
        return [f"warning: {warning['message']}" for warning in self.summary["warnings"]]

    def __repr__(self) -> str:
        return "\n".join([f"<saimc.{type(self).__name__}: {self._title()}>", self._digest.strip(), *self._warnings()])

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        lines = (map(escape, line.partition(": ")) for line in self._digest.splitlines() if line)
        rows = "".join(
            f"<tr><td {left}>{name}</td><td {left}>{figure}</td></tr>"
            if colon
            else f'<tr><th colspan="2" {left}>{name}</th></tr>'
            for name, colon, figure in lines
        )
        warnings = "".join(f'<pre style="white-space: pre-wrap">{escape(text)}</pre>' for text in self._warnings())
        return f"<div><strong>{escape(self._title())}</strong><table>{rows}</table>{warnings}</div>"
