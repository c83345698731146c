"""Turns a path or a dict into what the engine reads: TOML text, overrides and arrays."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _engine
from ._arguments import numbers, refuse
from ._errors import CaseError, MissingCaseError

Path: TypeAlias = str | os.PathLike[str]
CaseLike: TypeAlias = Path | Mapping[str, Any]

# The keys at which an array stands for a file. Any other array is a short list.
_DATA = re.compile(r"field\.\w+\.values|table\.\w+\.points")
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")

# No case is nested deeper, unless it holds itself.
_DEEPEST = 16


@dataclass
class Source:
    """All that a case is made from, in a form that pickles."""

    path: str
    text: str = ""
    # An assignment alone, or a key with an array. Later ones win.
    changes: list[tuple[str, NDArray[np.float64] | None]] = field(default_factory=list)
    folder: str = field(default_factory=os.getcwd)

    @classmethod
    def of(cls, case: CaseLike, overrides: Mapping[str, Any] | None) -> "Source":
        if isinstance(case, Mapping):
            source = cls("case")
            source.text = "\n".join(source._lines(case))
        elif isinstance(case, str | os.PathLike):
            source = cls(os.fspath(case), _read(os.fspath(case)))
        else:
            raise refuse("case", f"a {type(case).__name__} does not fit here", "give the path of a case, or a dict")
        if not isinstance(overrides, Mapping | None):
            raise refuse("set", "this is not a dict", 'write it as in set={"time.step": 0.01}')
        for key, value in (overrides or {}).items():
            if not isinstance(key, str) or "=" in key:
                raise refuse("set", f"{key!r} is not a key", 'write it as in set={"time.step": 0.01}')
            first = len(source.changes)
            source.changes.insert(first, (f"{key}={source._value(key, value, 0)}", None))
        return source

    def check(self, threads: int) -> _engine.Case:
        try:
            return _engine.Case(self.path, self.text, self.changes, threads)
        except UnicodeEncodeError as cause:
            raise refuse("case", f"{cause.object[cause.start]!r} is not a character", "remove it") from None

    def anchored(self) -> "Source":
        """One that finds its files from any working directory."""
        return replace(self, path=os.path.join(self.folder, self.path))

    def _lines(self, case: Mapping[str, Any]) -> list[str]:
        """A line for each key of each table, so that an error can show the one at fault."""
        lines = []
        for name, table in case.items():
            if isinstance(table, Mapping) and table:
                lines += [
                    f"{_key(name)}.{_key(key)} = {self._value(f'{name}.{key}', value, 2)}"
                    for key, value in table.items()
                ]
            else:
                lines.append(f"{_key(name)} = {self._value(name, table, 1)}")
        return lines

    def _value(self, key: str, value: object, depth: int) -> str:
        """In TOML. An array of data is only named there, and goes into `changes`."""
        if depth > _DEEPEST:
            raise refuse(key, "this is nested too deeply", "check that no list or dict holds itself")
        match value:
            case bool() | np.bool_():
                return str(value).lower()
            case int() | np.integer() if abs(int(value)) < 2**63:
                return str(int(value))
            case Real():
                return _real(value)
            case str() | os.PathLike():
                return _string(os.fsdecode(value))
            case Mapping():
                entries = (f"{_key(k)} = {self._value(f'{key}.{k}', v, depth + 1)}" for k, v in value.items())
                return f"{{ {', '.join(entries)} }}"
            case list() | tuple() | range():
                return f"[{', '.join(self._value(f'{key}[{k}]', v, depth + 1) for k, v in enumerate(value))}]"
            case _ if hasattr(value, "__array__") and _DATA.fullmatch(key):
                array = numbers(key, value)
                self.changes.append((key, array))
                return f'"an array of shape {array.shape}"'
            case _ if hasattr(value, "__array__") and not isinstance(value, np.generic):
                return self._value(key, np.ma.asarray(value).tolist(), depth + 1)
            case None:
                raise refuse(key, "None does not fit here", "leave the key out to get its default")
        remedy = 'give a number, a list, a dict, or an expression as a string, such as "1 + x*y"'
        raise refuse(key, f"a {type(value).__name__} does not fit here", remedy)


def _read(path: str) -> str:
    try:
        return _engine.read(path)
    except OSError as failure:
        raise (CaseError if os.path.exists(path) else MissingCaseError)(str(failure)) from None


def _real(value: Real) -> str:
    try:
        return repr(float(value))
    except OverflowError:
        return "inf"


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: object) -> str:
    return str(key) if _BARE_KEY.fullmatch(str(key)) else _string(str(key))
