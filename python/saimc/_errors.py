"""What saimc raises, and what it warns with."""

import inspect
import os
import warnings


class CaseError(ValueError):
    """Bad input. The message names the key, the place and the remedy."""

    __module__ = "saimc"


class SolverError(RuntimeError):
    """A solve did not converge. The message says what to try."""

    __module__ = "saimc"


class SaimcWarning(UserWarning):
    """A case looks unwise, or a result misses its accuracy."""

    __module__ = "saimc"


class MissingCaseError(CaseError, FileNotFoundError):
    """The path of a case names no file."""


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in this package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SaimcWarning, stacklevel=level)
