"""Draws a solution with Matplotlib, which is imported only here and only then."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The samples along each side of a single map, and of each of three.
_PIXELS = (500, 250)

# A domain that is longer than this for its width is stretched to fill its axes.
_SLENDER = 8

# The samples of a curve besides those in its cells. They show its ends, and the gaps that cutouts leave.
_ALONG_A_CURVE = 400


def _figure(ax: "Axes | None", count: int) -> tuple["Figure", list["Axes"]]:
    if ax is not None:
        figure: Any = ax.figure.figure
        return figure, [ax]
    try:
        from matplotlib import pyplot
    except ImportError as cause:
        raise ImportError("plotting needs Matplotlib\n  help: pip install matplotlib") from cause
    figure, row = pyplot.subplots(1, count, squeeze=False, layout="constrained", figsize=(11, 4) if count > 1 else None)
    return figure, list(row[0])


@dataclass
class Picture:
    bounds: list[list[float]]
    name: str
    sample: Callable[[NDArray[np.float64]], NDArray[np.float64]]
    style: dict[str, Any]

    def curve(self, ax: "Axes | None", title: str, centres: NDArray[np.float64], mesh: bool) -> "Figure":
        figure, (ax,) = _figure(ax, 1)
        x = np.union1d(centres, np.linspace(self.bounds[0][0], self.bounds[1][0], _ALONG_A_CURVE))
        ax.plot(x, self.sample(x), **self.style)
        if mesh:
            ax.plot(centres, np.full_like(centres, 0.02), "|", color="0.5", mew=0.5, transform=ax.get_xaxis_transform())
        ax.set(xlabel="x", ylabel=self.name)
        ax.set_title(title, parse_math=False, wrap=True)
        return figure

    def maps(self, ax: "Axes | None", title: str, slices: list[tuple[list[int], Any]], mesh: bool) -> "Figure":
        figure, panels = _figure(ax, len(slices))
        slices = slices[: len(panels)]
        rasters = [self._raster(axes, _PIXELS[len(panels) > 1]) for axes, _ in slices]
        shown = np.ma.masked_invalid(rasters)
        limits = {"vmin": shown.min(), "vmax": shown.max()} if shown.count() and "norm" not in self.style else {}
        for panel, (axes, outlines), raster in zip(panels, slices, rasters, strict=True):
            (left, bottom), (right, top) = (np.take(corner, axes) for corner in self.bounds)
            is_slender = not 1 / _SLENDER <= (right - left) / (top - bottom) <= _SLENDER
            style: dict[str, Any] = {"aspect": "auto" if is_slender else "equal", **limits, **self.style}
            image = panel.imshow(raster, origin="lower", extent=(left, right, bottom, top), **style)
            if mesh:
                self._outline(panel, outlines)
            panel.set(xlabel="xyz"[axes[0]], ylabel="xyz"[axes[1]])
        figure.colorbar(image, ax=panels, label=self.name, shrink=0.8)
        (panels[0].set_title if len(panels) == 1 else figure.suptitle)(title, parse_math=False, wrap=True)
        return figure

    def _raster(self, axes: list[int], pixels: int) -> NDArray[np.float64]:
        """At the centres of the pixels of a slice through the centre."""
        lower, upper = np.array(self.bounds)
        shares = np.full((pixels, pixels, len(lower)), 0.5)
        shares[..., axes[0]], shares[..., axes[1]] = np.meshgrid(*[(np.arange(pixels) + 0.5) / pixels] * 2)
        return self.sample(lower + shares.reshape(-1, len(lower)) * (upper - lower)).reshape(pixels, pixels)

    @staticmethod
    def _outline(panel: "Axes", outlines: Any) -> None:
        from matplotlib.collections import PolyCollection

        # Small outlines fade, or they would hide the solution just where it is finest.
        corners = np.array(outlines).reshape(len(outlines), -1, 2) if outlines else np.zeros((0, 3, 2))
        shares = (np.ptp(corners, axis=1) / np.ptp([panel.get_xlim(), panel.get_ylim()], axis=1)).min(axis=1)
        inks = np.ones((len(corners), 4))
        inks[:, 3] = np.clip(25 * shares, 0.1, 0.6)
        lines = PolyCollection(list(corners), facecolors="none", edgecolors=inks, linewidths=0.3)
        panel.add_collection(lines, autolim=False)
