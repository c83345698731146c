"""Arrays in every form, and input that is wrong."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import saimc
from cases import DECAY, ROD

LAYERS = np.array([[1, 2, 4], [1, 2, 4]])
ENDS = {"xmin": {"value": 1}, "xmax": {"value": 0}}


def misaligned(array):
    return np.frombuffer(b"\0" + array.astype(float).tobytes(), offset=1).reshape(array.shape)


FORMS = [
    np.asarray,
    np.asfortranarray,
    misaligned,
    pd.DataFrame,
    np.ma.asarray,
    lambda array: array.tolist(),
    lambda array: array.astype(">f4"),
    lambda array: array.astype(np.uint8),
    lambda array: array.astype(object),
    lambda array: array[:, ::-1].copy()[:, ::-1],
    lambda array: np.repeat(array, 2, axis=1)[:, ::2],
]


@pytest.mark.parametrize("form", FORMS)
def test_an_array_stands_for_a_file(form):
    case = {"field": {"k": {"values": form(LAYERS)}}, "equation": {"diffusion": "k"}, "boundary": ENDS}
    result = saimc.run(case | {"mesh": {"blocks": [3, 2]}})
    assert result.summary["inflow"]["xmin"] == pytest.approx(3 / (1 + 1 / 2 + 1 / 4), rel=1e-7)
    assert result.sample(form(np.array([[0, 1], [1, 0]]))) == pytest.approx([1, 0], abs=1e-7)
    ramp = {"table": {"load": {"points": form(np.array([[0, 0], [2, 6]]))}}, "equation": {"source": "load(t)"}}
    assert saimc.run(ramp | {"time": {"end": 2}}).summary["integral"] == pytest.approx(6)


def test_overrides_replace_arrays_and_may_complete_a_case():
    case = {"field": {"k": {"values": LAYERS}}, "equation": {"diffusion": "c * k"}, "boundary": ENDS}
    for key, value in [
        ("field.k.values", np.full((1, 1), 5)),
        ("field.k.values", [[5]]),
        ("field.k", {"values": [[5]]}),
    ]:
        result = saimc.run(case, set={key: value, "constants.c": np.float32(2), "domain.upper": np.array([1, 3])})
        assert result.summary["inflow"]["xmin"] == pytest.approx(30)


def test_text_stays_text():
    title = 'a "b" \\ <script>\n\x7f é 🙂'
    result = saimc.run(ROD | {"title": title, "output": {"probes": {"<i> x.y": [0.5]}}})
    assert result.summary["title"] == title and list(result.summary["probes"]) == ["<i> x.y"]
    assert "<script>" not in result._repr_html_() and "<i>" not in result._repr_html_()


def holds_itself():
    items = []
    items.append(items)
    return items


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("equation.sorce", 1, "source"),
        ("equation.source", None, "leave the key out"),
        ("equation.source", lambda x: x, "expression as a string"),
        ("equation.source", 1j, "complex"),
        ("equation.source", np.complex64(1), "complex64"),
        ("equation.source", float("nan"), "not a number"),
        ("equation.source", 10**400, "inf"),
        ("equation.source", np.ones(3), "a list does not fit"),
        ("equation.source", holds_itself(), "nested too deeply"),
        ("title", "\ud800", "not a character"),
        ("field.k.values", np.ones((2, 3, 4)), "(nx)"),
        ("field.k.values", np.ones(0), "do not fit"),
        ("field.k.values", np.array(1.0), "do not fit"),
        ("field.k.values", np.ones((1,) * 30), "30 axes"),
        ("field.k.values", np.array([1, np.inf]), "the entry at [1] is inf"),
        ("field.k.values", np.array(["1", "2"]), "real numbers"),
        ("field.k.values", np.array([1j]), "real numbers"),
        ("field.k.values", np.array([1, None]), "real numbers"),
        ("field.k.values", np.ma.array([1, 2], mask=[0, 1]), "masked"),
        ("field.k.values", [[1, 2], [3]], "differ in length"),
        ("table.f.points", np.ones((2, 3)), "(n, 2)"),
        ("table.f.points", np.ones((0, 2)), "table.f.points"),
        ("table.f.points", np.array([[0, 1], [0, 2]]), "repeat"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(key, value, message):
    nested = value
    for name in reversed(key.split(".")):
        nested = {name: nested}
    for case, overrides in [(ROD, {key: value}), (ROD | nested, None)]:
        with pytest.raises(saimc.CaseError, match=re.escape(message)) as caught:
            saimc.run(case, overrides)
        assert "help: " in str(caught.value)


@pytest.mark.parametrize(
    "arguments",
    [{"case": 3}, {"case": "."}, {"set": ["a=1"]}, {"set": {1: 1}}, {"threads": 0}, {"threads": 1.5}, {"resume": True}],
)
def test_a_bad_argument_is_refused(arguments):
    with pytest.raises(saimc.CaseError):
        saimc.run(**{"case": ROD} | arguments)


def test_a_missing_case_is_bad_input_and_a_missing_file():
    with pytest.raises(FileNotFoundError, match="absent.toml") as caught:
        saimc.run("absent.toml")
    assert isinstance(caught.value, saimc.CaseError)


def test_points_must_fit_the_domain():
    result = saimc.run(DECAY)
    for points in [
        [0.5, 0.5],
        np.ones((2, 3)),
        np.ones((1, 1, 2)),
        1,
        None,
        "a",
        [[1], [1, 2]],
        [[2, 0]],
        [[np.nan, 0]],
    ]:
        with pytest.raises(saimc.CaseError):
            result.sample(points)
    assert result.sample([]).shape == result.sample(np.ones((0, 2))).shape == (0,)
    assert result.sample([[2, 0], [0, 0], [np.inf, 0]], fill=-1) == pytest.approx([-1, 0, -1], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("equation.difusion = 1", saimc.CaseError),
        (
            "equation.source = 1\nboundary.xmin.value = 0\nsolver = { preconditioner = 'none', max_iterations = 2 }",
            saimc.SolverError,
        ),
    ],
)
def test_errors_have_the_words_of_the_command_line(text, error):
    Path("bad.toml").write_text(text)
    command = subprocess.run(
        [sys.executable, "-m", "saimc", "run", "bad.toml"], capture_output=True, text=True, check=False
    )
    with pytest.raises(error) as caught:
        saimc.run("bad.toml")
    assert f"error: {caught.value}\n" in command.stderr
    assert command.returncode == (2 if error is saimc.CaseError else 3)
    assert type(pickle.loads(pickle.dumps(caught.value))) is error
