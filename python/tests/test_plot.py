"""What the pictures hold."""

import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot

import saimc
from cases import ROD


def linear(upper, **more):
    """u = x + 2 y."""
    return saimc.run({"domain": {"upper": upper}, "boundary": {"default": {"value": "x + 2*y"}}} | more)


def test_a_curve_and_its_cells():
    result = saimc.run(ROD | {"title": "$a^$"})
    figure = result.plot(color="red")
    curve, cells = figure.axes[0].lines
    assert curve.get_ydata() == pytest.approx(4 * curve.get_xdata() * (1 - curve.get_xdata()), abs=1e-3)
    assert len(cells.get_xdata()) == len(result.cells)
    figure.savefig(io.BytesIO())


@pytest.mark.parametrize("elements", ["block", "simplex"])
def test_a_map_and_the_outlines_that_tile_it(elements):
    _, ax = pyplot.subplots()
    linear([2, 1], mesh={"elements": elements}).plot(ax=ax, cmap="magma")
    assert ax.images[0].get_array()[[0, 0, -1], [0, -1, 0]].tolist() == pytest.approx([0, 2, 2], abs=0.01)
    outlines = [path.vertices.T for path in ax.collections[0].get_paths()]
    assert sum(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in outlines) == pytest.approx(2)


def test_a_cutout_is_left_blank():
    hole = {"name": "hole", "where": "hypot(x - 0.5, y - 0.5) < 0.25"}
    result = linear([1, 1], cutout=[hole], adapt={"accuracy": 0.1})
    assert result.plot(mesh=False).axes[0].images[0].get_array().mask.mean() == pytest.approx(np.pi / 16, abs=2e-3)


def test_three_slices_share_one_scale():
    panels = linear([1, 1, 1]).plot().axes[:3]
    assert [panel.get_xlabel() + panel.get_ylabel() for panel in panels] == ["xy", "xz", "yz"]
    assert all(panel.images[0].get_clim() == pytest.approx((0, 3), abs=0.01) for panel in panels)


def test_matplotlib_is_needed_only_to_plot():
    script = f"import sys; sys.modules['matplotlib'] = None; import saimc; saimc.run({ROD}).plot()"
    assert (
        "pip install matplotlib"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False).stderr
    )
