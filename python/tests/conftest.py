import signal
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("agg")

# A shell has its background jobs ignore Ctrl-C, and the tests' own children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def root() -> Path:
    return Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
