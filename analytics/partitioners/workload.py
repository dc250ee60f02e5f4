"""Past queries as boxes in the space that is being partitioned."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from analytics.errors import PredicateError
from analytics.geometry import EARTH_RADIUS_KM, Floats
from analytics.names import fold
from analytics.partitioners.dimensions import Dimension
from analytics.predicates import parse
from analytics.predicates.tree import And, Compare, Near, Or, Predicate


def query_boxes(conditions: Sequence[str], dimensions: Sequence[Dimension]) -> Floats:
    """Indexed by query, then low or high, then dimension. Only those that bound something."""
    boxes = []
    for condition in conditions:
        with suppress(PredicateError):
            box = _box(parse(condition), dimensions)
            if np.isfinite(box).any() and (box[0] <= box[1]).all():
                boxes.append(box)
    return np.array(boxes).reshape(-1, 2, len(dimensions))


def _box(node: Predicate, dimensions: Sequence[Dimension]) -> Floats:
    box = np.array([[-np.inf], [np.inf]]).repeat(len(dimensions), axis=1)
    if isinstance(node, And | Or) and node.parts:
        lows, highs = np.array([_box(part, dimensions) for part in node.parts]).swapaxes(0, 1)
        if isinstance(node, And):
            return np.array([lows.max(axis=0), highs.min(axis=0)])
        return np.array([lows.min(axis=0), highs.max(axis=0)])
    for axis, dimension in enumerate(dimensions):
        if isinstance(node, Compare) and node.column == fold(dimension.column):
            box[:, axis] = _compared(node, dimension)
        elif isinstance(node, Near) and fold(dimension.column) in node.columns:
            box[:, axis] = _reach(node, node.columns.index(fold(dimension.column)))
    return box


def _compared(term: Compare, dimension: Dimension) -> tuple[float, float]:
    values = [dimension.coordinate(value) for value in term.values]
    if term.op == "!=" or any(map(math.isnan, values)):
        return -math.inf, math.inf
    low = -math.inf if term.op in ("<", "<=") else min(values)
    return low, math.inf if term.op in (">", ">=") else max(values)


def _reach(term: Near, axis: int) -> tuple[float, float]:
    if term.op not in ("<", "<="):
        return -math.inf, math.inf
    degrees = math.degrees(term.kilometres / EARTH_RADIUS_KM)
    if axis == 0:
        return term.latitude - degrees, term.latitude + degrees
    degrees /= max(math.cos(math.radians(term.latitude)), 0.01)
    return term.longitude - degrees, term.longitude + degrees
