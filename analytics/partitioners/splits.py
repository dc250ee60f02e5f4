"""The ways of choosing the dimension along which a k-d tree's node is cut.

Each scores the candidate cuts, lowest best. Cuts within a hair of the best go on to the next way.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.geometry import Floats

_HALF_LIFE_QUERIES = 500  # A query counts half as much once this many have followed it.


@dataclass
class Cut:
    axis: int
    value: float
    sides: tuple[Floats, Floats]  # The points below and above, a row for each dimension.

    @cached_property
    def boxes(self) -> list[tuple[int, Floats, Floats]]:
        """Each side's number of points, and its lowest and highest corner."""
        return [
            (side.shape[1], np.fmin.reduce(side, axis=1), np.fmax.reduce(side, axis=1))
            for side in self.sides
        ]

    @property
    def extent(self) -> float:
        """Of the node, along the cut's dimension."""
        return float(np.nan_to_num(self.boxes[1][2][self.axis] - self.boxes[0][1][self.axis]))


@dataclass(frozen=True)
class Context:
    ranges: Floats  # Of all the data, along each dimension; never zero.
    shape: Floats  # A typical query's size along each; infinite where queries set no bounds.
    queries: Floats  # As from `query_boxes`, oldest first.


Score = Callable[[Cut, int, Context], float]


def in_turn(cut: Cut, depth: int, context: Context) -> float:
    return (cut.axis - depth) % len(context.ranges)


def by_shape(cut: Cut, depth: int, context: Context) -> float:
    """Cuts where the node is most queries long, which keeps nodes the shape of a query."""
    return float(context.shape[cut.axis] / max(cut.extent, 1e-300))


def by_history(cut: Cut, depth: int, context: Context) -> float:
    """The points that past queries would have read, the recent ones counting most.

    This is what counting the queries that cut the node approximates: a query helps a cut only if
    it reaches the node, and by as much as it then leaves out.
    """
    lows, highs = context.queries[:, 0], context.queries[:, 1]
    weights = 0.5 ** (np.arange(len(lows))[::-1] / _HALF_LIFE_QUERIES)
    return sum(
        count * float(weights[~((lows > high) | (highs < low)).any(axis=1)].sum())
        for count, low, high in cut.boxes
    )


def by_compactness(cut: Cut, depth: int, context: Context) -> float:
    """The volume of the two sides' bounding boxes: least where the cut falls in a gap, or where
    it also narrows a correlated column."""
    widths = (np.nan_to_num(high - low) / context.ranges for _, low, high in cut.boxes)
    return sum(float(np.maximum(width, 1e-6).prod()) for width in widths)


def by_length(cut: Cut, depth: int, context: Context) -> float:
    """Settles ties without making slivers."""
    return float(context.ranges[cut.axis] / max(cut.extent, 1e-300))


# Each score, and how far above the best a cut may be and still count as its equal.
SPLITS: dict[str, Sequence[tuple[Score, float]]] = {
    "round-robin": [(in_turn, 1.0)],
    "shape": [(by_shape, 1.0), (by_length, 1.0)],
    "history": [(by_history, 1.05), (by_shape, 1.25), (by_compactness, 1.1), (by_length, 1.0)],
    "compactness": [(by_compactness, 1.1), (by_length, 1.0)],
}


def choose(split: str, cuts: list[Cut], depth: int, context: Context) -> Cut:
    for score, tolerance in SPLITS[split]:
        scores = [score(cut, depth, context) for cut in cuts]
        cuts = [
            cut for cut, own in zip(cuts, scores, strict=True) if own <= min(scores) * tolerance
        ]
    return cuts[0]
