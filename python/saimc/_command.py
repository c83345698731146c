"""The `saimc` command."""

import signal
import sys

from . import _engine


def main() -> int:
    """Run the program on this process's arguments, and return its exit code."""
    # Python's own handler would never be heard while the program runs.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _engine.command(["saimc", *sys.argv[1:]])
