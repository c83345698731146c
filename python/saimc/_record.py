"""A dict of figures."""

from typing import Any


class Record(dict[str, Any]):
    """A dict whose keys can also be read as attributes, as in `step.time`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"there is no {name!r}; there are {', '.join(self)}") from None
