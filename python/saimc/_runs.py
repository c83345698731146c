"""Running a case: to its end, or step by step."""

import json
import os
import sys
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

from . import _engine
from ._arguments import refuse, thread_count
from ._case import CaseLike, Path, Source
from ._errors import warn
from ._record import Record
from ._state import State

_READ = [name for name, member in vars(State).items() if isinstance(member, cached_property)]


def _warn_of_more(session: _engine.Session, told: int) -> int:
    """Give the warnings after the first `told`, and return how many there are."""
    messages = session.warnings()
    for message in messages[told:]:
        warn(message)
    return len(messages)


def _show_progress(step: int, time: float, cells: int) -> None:
    print(f"\rstep {step}, t = {time:<12.6g} {cells:>10,} cells", end="", file=sys.stderr, flush=True)


class Result(State):
    """The end of a run, as `run` returns it.

    It pickles whole. To `sample` or `plot` it after that, the files that its case names must be as they were.
    """

    def __init__(self, source: Source, case: _engine.Case, session: _engine.Session) -> None:
        self._source, self._bounds = source, case.bounds()
        # A session, or once it has been pickled a checkpoint.
        self._kept: _engine.Session | bytes = session

    def _session(self) -> _engine.Session:
        if isinstance(self._kept, bytes):
            self._kept = self._source.check(0).restore(self._kept)
        return self._kept

    def __getstate__(self) -> dict[str, Any]:
        read = {name: getattr(self, name) for name in _READ}
        saved = self._kept if isinstance(self._kept, bytes) else self._kept.save()
        return vars(self) | read | {"_source": self._source.anchored(), "_kept": saved}


def run(
    case: CaseLike,
    set: Mapping[str, Any] | None = None,
    *,
    out: Path | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Run a case to its end, as `saimc run` does.

    Args:
        case: The path of a case file, or a dict in the shape of one.
        set: Keys to override, as in `{"constants.h": 500}`.
        out: A folder for the frames, the report and the checkpoints. Without it, nothing is written.
        resume: Whether to go on from the checkpoint in that folder.
        force: Whether to start anew even if that discards the checkpoint of an unfinished run.
        threads: How many to use. By default there is one for each core.
        progress: Whether to show the step on standard error.

    Raises:
        CaseError: If the case or an argument is wrong.
        SolverError: If a solve fails.
        OSError: If the folder cannot be written.
    """
    if out is None and (resume or force):
        raise refuse("resume" if resume else "force", "this goes with `out`", "name the folder of the run")
    source = Source.of(case, set)
    checked = source.check(thread_count(threads))
    session = checked.start(None if out is None else os.fspath(out), bool(resume), bool(force))
    told = _warn_of_more(session, 0)
    try:
        session.run(_show_progress if progress else None, out is not None)
    finally:
        if progress:
            print(file=sys.stderr)
    _warn_of_more(session, told)
    return Result(source, checked, session)


class Simulation(State):
    """A case that is taken step by step. Between steps it can be read as a `Result` is.

    Iterating over it takes the steps, and gives the `Record` of each. Time never goes back, so unlike `run` it does not
    start a transient case again if that misses its accuracy; it warns at the end. It takes the same `case`, `set` and
    `threads` as `run`, and writes no files.
    """

    def __init__(self, case: CaseLike, set: Mapping[str, Any] | None = None, *, threads: int | None = None) -> None:
        checked = Source.of(case, set).check(thread_count(threads))
        self._bounds, self._running, self._steps = checked.bounds(), checked.start(None, False, False), 0
        self._told, self._has_ended = _warn_of_more(self._running, 0), False

    def _session(self) -> _engine.Session:
        return self._running

    @property
    def time(self) -> float:
        """The time that it has reached."""
        return self._running.time()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Record:
        for name in _READ:
            vars(self).pop(name, None)
        record = self._running.step(self._steps + 1)
        self._has_ended = record is None
        self._told = _warn_of_more(self._running, self._told)
        if record is None:
            raise StopIteration
        self._steps += 1
        return Record(json.loads(record))
