"""`python -m saimc` is the `saimc` command."""

from ._command import main

raise SystemExit(main())
