from pathlib import Path

import matplotlib
import pytest

matplotlib.use("agg")


@pytest.fixture
def root() -> Path:
    return Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
