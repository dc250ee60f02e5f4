"""Classes that other installed packages register by entry point."""

from functools import cache
from importlib.metadata import entry_points
from typing import Any


@cache
def registered(group: str) -> dict[str, Any]:
    """The classes of one entry point group, by name in lower case."""
    return {point.name.lower(): point.load() for point in entry_points(group=group)}
