"""The kinds of index, by name."""

from analytics.errors import AnalyticsError, shown
from analytics.plugins import registered
from analytics.statistics.bbox import BoundingBoxes
from analytics.statistics.bloom import Bloom
from analytics.statistics.kind import Kind
from analytics.statistics.minmax import MinMax
from analytics.statistics.values import ValueList
from analytics.summary import Index

_BUILT_IN = {"minmax": MinMax, "values": ValueList, "bloom": Bloom, "bbox": BoundingBoxes}


def kinds() -> dict[str, type[Kind]]:
    return registered("objstore.index_kinds") | _BUILT_IN


def kind_of(index: Index) -> type[Kind]:
    """Raises AnalyticsError unless the index names a kind and suits it."""
    kind = kinds().get(index.kind)
    if kind is None:
        known = ", ".join(sorted(kinds()))
        raise AnalyticsError(f"{shown(index.kind)} is not a kind of index: there are {known}")
    if len(set(index.name.split()[1:])) != kind.arity or len(index.columns) != kind.arity:
        raise AnalyticsError(f"an index of kind {index.kind} takes {kind.arity} named column(s)")
    return kind
