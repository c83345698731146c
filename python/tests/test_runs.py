"""Results against exact solutions and against the command line."""

import json
import os
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import saimc
from cases import DECAY, EXCHANGE, QUICK, ROD

GALLERY = sorted((Path(__file__).parents[2] / "cases").glob("*.toml"))
NO_FILES = ["output.vtk=false", "output.plots=false", "output.report=false"]


def without_costs(value):
    if isinstance(value, dict):
        return {key: without_costs(own) for key, own in value.items() if not key.endswith(("_s", "peak_bytes"))}
    return [without_costs(own) for own in value] if isinstance(value, list) else value


@pytest.mark.filterwarnings("ignore::saimc.SaimcWarning")
@pytest.mark.parametrize("path", GALLERY, ids=lambda path: path.stem)
def test_the_gallery_has_the_bits_of_the_command_line(path):
    program = [os.environ["SAIMC"]] if "SAIMC" in os.environ else [sys.executable, "-m", "saimc"]
    arguments = ["run", path, "--json", "--threads=1", *(f"--set={key}" for key in NO_FILES)]
    with subprocess.Popen([*program, *arguments], stdout=subprocess.PIPE) as command:
        result = saimc.run(path, threads=1)
        assert without_costs(result.summary) == without_costs(json.load(command.stdout))
    logged = pd.read_csv(f"output/{path.stem}/readings.csv")
    pd.testing.assert_frame_equal(pd.DataFrame(result.history)[logged.columns], logged, check_exact=True)


def test_a_dict_gives_what_its_file_gives(root):
    path = root / "cases/nafems-t4.toml"
    results = [saimc.run(case).summary["probes"] for case in (path, str(path), tomllib.loads(path.read_text()))]
    assert results[0] == results[1] == results[2] != {}


def test_samples_cells_and_history_follow_the_exact_solution():
    result, amplitude = saimc.run(DECAY), np.exp(-2 * np.pi**2 * 0.05)
    points = np.random.default_rng(1).random((200, 2))
    assert result.sample(points) == pytest.approx(amplitude * np.sin(np.pi * points).prod(axis=1), abs=1e-3)
    cells = result.cells
    assert cells.values["u"] == pytest.approx(amplitude * np.sin(np.pi * cells.centres).prod(axis=1), abs=1e-3)
    assert cells.volumes == pytest.approx(4.0 ** -(cells.levels + 1))
    assert cells.volumes @ cells.values["u"] == pytest.approx(result.summary["integral"], rel=1e-12)
    history = pd.DataFrame(result.history)
    errors = (history["probes.centre"] - np.exp(-2 * np.pi**2 * history["time"])).abs()
    assert len(history) == 10 and (errors <= history["uncertainty.probes.centre"]).all()


def test_each_unknown_can_be_read():
    result = saimc.run(EXCHANGE)
    assert result.unknowns == list(result.cells.values) == ["a", "b"]
    assert [result.sample([0.3])[0], result.sample([0.3], "b")[0]] == pytest.approx([1 / np.e, 1 - 1 / np.e], abs=1e-3)
    with pytest.raises(saimc.CaseError, match="there is no unknown `c`"):
        result.sample([0.3], unknown="c")


def test_a_simulation_can_be_read_between_its_steps():
    simulation, centres = saimc.Simulation(QUICK), []
    assert simulation.time == 0 and simulation.sample([[0.5, 0.5]]) == pytest.approx(1, abs=2e-3)
    for step in simulation:
        assert step.time == step["time"] == simulation.time == simulation.summary["end_time"]
        assert len(simulation.cells) == step.cells and len(simulation.history["time"]) == step.step
        centres.append(simulation.sample([[0.5, 0.5]])[0])
    assert centres == list(saimc.run(QUICK).history["probes.centre"]) and list(simulation) == []


def test_a_simulation_that_misses_its_accuracy_warns():
    with pytest.warns(saimc.SaimcWarning, match="adapt.accuracy"):
        list(saimc.Simulation(DECAY))


def test_a_run_that_misses_its_accuracy_starts_again():
    case = DECAY | {"time": {"end": 0.05}, "adapt": {"accuracy": 1e-4}}
    result = saimc.run(case)
    assert result.summary["probes"]["centre"] == pytest.approx(np.exp(-2 * np.pi**2 * 0.05), abs=1e-4)
    assert list(result.history["step"]) == list(range(1, len(result.history["probes.centre"]) + 1))


def test_files_are_written_only_when_asked_for_and_a_run_resumes_from_them():
    whole = saimc.run(DECAY)
    assert os.listdir() == []
    half = saimc.run(DECAY, {"time.end": 0.025}, out=Path("a/b"))
    assert json.loads(Path("a/b/summary.json").read_text()) == half.summary
    assert Path("a/b/report.html").exists() and len(os.listdir("a/b/frames")) == 6
    resumed = saimc.run(DECAY, out="a/b", resume=True)
    assert resumed.history["probes.centre"] == pytest.approx(whole.history["probes.centre"], rel=1e-9)
    with pytest.raises(OSError, match="a/b/report.html"):
        saimc.run(DECAY, out="a/b/report.html/c")


@pytest.mark.parametrize("case", [ROD, DECAY, EXCHANGE, DECAY | {"mesh": {"elements": "simplex", "max_level": 4}}])
@pytest.mark.filterwarnings("ignore::saimc.SaimcWarning")
def test_a_result_pickles_whole(case):
    result = saimc.run(case)
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    points = np.random.default_rng(2).random((20, result.cells.centres.shape[1]))
    assert copy.summary == result.summary and repr(copy) == repr(result)
    assert np.array_equal(copy.cells.centres, result.cells.centres)
    assert np.array_equal(copy.sample(points, result.unknowns[-1]), result.sample(points, result.unknowns[-1]))


def test_a_pickled_result_finds_its_files_and_notices_a_change(monkeypatch, tmp_path):
    Path("k.csv").write_text("1\n3\n")
    case = ROD | {"field": {"k": {"file": "k.csv"}}, "equation": {"diffusion": "k", "source": 1}}
    result = saimc.run(case)
    stored = pickle.dumps(result)
    monkeypatch.chdir("/")
    assert pickle.loads(stored).sample([0.3]) == result.sample([0.3])
    (tmp_path / "k.csv").write_text("1\n4\n")
    assert pickle.loads(stored).summary == result.summary
    with pytest.raises(saimc.CaseError, match="field.k"):
        pickle.loads(stored).sample([0.3])


def test_a_simulation_is_running_until_it_has_ended():
    simulation = saimc.Simulation(ROD)
    assert simulation.summary["status"] == "running" and "before the first step" in repr(simulation)
    assert {simulation.summary["status"] for _ in simulation} == {"running"}
    assert simulation.summary["status"] == "ok"


def test_a_result_cannot_be_changed_by_accident():
    result = saimc.run(ROD)
    for array in [result.history["cells"], result.cells.values["u"], result.cells.centres]:
        with pytest.raises(ValueError, match="read-only"):
            array *= 2
