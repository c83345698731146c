"""Warnings, signals, threads, processes and memory."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import saimc
from cases import DECAY, QUICK, ROD

# Many short steps.
ENDLESS = DECAY | {"time": {"end": 1, "step": 1e-6}, "output": {"vtk": False, "plots": False, "report": False}}
# One step of thousands of iterations on a million cells, which takes far longer than a signal may on any machine.
SLOW = DECAY | {
    "equation": {"source": 1, "diffusion": "1 + 1000*x*y"},
    "time": {"end": 1, "step": 1},
    "mesh": {"min_level": 9, "max_level": 9},
    "solver": {"preconditioner": "none", "max_iterations": 10**6},
}


def interrupted(work):
    """The seconds that it goes on after Ctrl-C. The timer's thread runs only if the interpreter's lock is released."""
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    start = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        work()
    return time.monotonic() - start - 0.5


def test_ctrl_c_stops_a_run_and_leaves_its_checkpoint():
    assert interrupted(lambda: saimc.run(ENDLESS, out="long")) < 2
    with pytest.raises(saimc.CaseError, match="unfinished run"):
        saimc.run(ENDLESS, out="long")


def test_ctrl_c_does_not_wait_for_a_long_step():
    script = f"import saimc\nsimulation = saimc.Simulation({SLOW})\nprint(flush=True)\nnext(simulation)"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as python:
        python.stdout.readline()
        time.sleep(0.3)
        python.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in python.communicate(timeout=2)[1]
        finally:
            python.kill()


def test_an_interrupted_simulation_loses_no_step():
    simulation, steps = saimc.Simulation(ENDLESS), []
    interrupted(lambda: steps.extend(simulation))
    assert next(simulation).step == len(steps) + 1


def test_the_command_takes_signals_as_the_program_does():
    Path("long.toml").write_text("equation.initial = 'x'\ntime = { end = 1, step = 1e-6 }\noutput.vtk = false")
    for sent in [signal.SIGINT, signal.SIGTERM]:
        arguments = [sys.executable, "-m", "saimc", "run", "long.toml", "--resume"]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as command:
            next(line for line in command.stdout if "solve ms" in line)
            command.send_signal(sent)
            assert "for --resume" in command.communicate(timeout=5)[1] and command.returncode == 130


def test_warnings_point_at_the_caller_and_show_in_a_notebook():
    case = ROD | {"constants": {"unused": 1}, "adapt": {"accuracy": 1e-6}, "mesh": {"max_level": 4}}
    with pytest.warns(saimc.SaimcWarning) as caught:
        result = saimc.run(case)
    assert [str(warning.message) for warning in caught] == [own["message"] for own in result.summary["warnings"]]
    assert {own["code"] for own in result.summary["warnings"]} == {"case", "accuracy"}
    assert {warning.filename for warning in caught} == {__file__}
    assert all("±" in shown and "adapt.accuracy" in shown for shown in [repr(result), result._repr_html_()])
    with pytest.warns(saimc.SaimcWarning) as stepwise:
        list(saimc.Simulation(case))
    assert len(stepwise) == len(caught)


def test_it_is_silent_unless_progress_is_wanted(capfd):
    saimc.run(QUICK)
    assert capfd.readouterr() == ("", "")
    saimc.run(QUICK, progress=True)
    assert "step 10, t = 0.05" in capfd.readouterr().err


def test_threads_and_forked_processes_give_the_same_bits():
    expected = saimc.run(QUICK).summary["probes"]
    with ThreadPoolExecutor(3) as threads:
        results = list(threads.map(lambda count: saimc.run(QUICK, threads=count), [1, 2, 3, 2, 1]))
    with multiprocessing.get_context("fork").Pool(2) as processes:
        results += processes.map_async(saimc.run, [QUICK] * 2).get(timeout=60)
    assert all(result.summary["probes"] == expected for result in results)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_thousand_runs_take_no_more_memory_or_threads():
    def after(runs):
        for _ in range(runs):
            assert saimc.run(ROD).summary["status"] == "ok"
        resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        return resident, len(os.listdir("/proc/self/task"))

    (memory, threads), (later_memory, later_threads) = after(300), after(1000)
    assert later_memory - memory < 1e6 and later_threads <= threads
