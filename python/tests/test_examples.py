"""The examples, and the code in the manual."""

import doctest
import re
import runpy
import shutil
from pathlib import Path

import pytest

import saimc


def example(root, name):
    return runpy.run_path(str(root / "python/examples" / f"{name}.py"))


def test_the_sweep_agrees_with_the_thin_fin(root):
    sweep = example(root, "sweep")
    heats = sweep["main"]()
    assert list(heats.values()) == pytest.approx([sweep["thin_fin"](h) for h in heats], rel=2e-3)


def test_the_fit_finds_the_conductivity(root):
    conductivity, deviation = example(root, "fit")["main"]()
    assert abs(conductivity - 1.4) < 3 * deviation < 0.01


def test_coarse_corrections_save_iterations_and_change_no_answer(root):
    results = example(root, "preconditioners")["main"]()
    iterations = {name: result.history["iterations"].sum() for name, result in results.items()}
    assert iterations["sai"] > iterations["sai2"] > iterations["sai-mc"]
    peaks = [result.summary["u_max"] for result in results.values()]
    assert peaks == pytest.approx([peaks[0]] * 5, rel=1e-5)
    assert (results["sai-mc"].history["rows_added"] > 0).all()


def test_the_manual_runs(root):
    shutil.copytree(root / "cases", "cases")
    blocks = re.findall(r"```python\n(.*?)```", (root / "docs/python.md").read_text(), re.DOTALL)
    Path("manual.py").write_text("\n".join(blocks))
    names = runpy.run_path("manual.py")
    assert names["result"].summary["probes"]["e"] == pytest.approx(18.254, abs=0.003)
    assert doctest.testmod(saimc) == (0, 3)
