"""Reading, summarizing, filtering and partitioning tabular files. Nothing here uses a network.

The names below load Arrow when they are first used, and not before.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from analytics.errors import AnalyticsError
from analytics.options import ReadOptions
from analytics.summary import Index

if TYPE_CHECKING:
    from analytics.partitioners import Model, fit_grid, fit_tree, load_model
    from analytics.statistics import Column, Kind

__all__ = [
    "AnalyticsError",
    "Column",
    "Index",
    "Kind",
    "Model",
    "ReadOptions",
    "fit_grid",
    "fit_tree",
    "load_model",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    package = "statistics" if name in ("Column", "Kind") else "partitioners"
    return getattr(import_module(f"{__name__}.{package}"), name)
