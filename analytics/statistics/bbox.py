"""Several boxes that between them cover an object's points, so that the gaps can be skipped."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from analytics.geometry import Floats, angle_to_range, arc_km
from analytics.predicates.tree import Compare, Near, Term
from analytics.statistics import spans
from analytics.statistics.kind import Kind
from analytics.statistics.minmax import DISTANCE_TOLERANCE
from analytics.statistics.readings import Column
from analytics.statistics.spans import Mask, Spans
from analytics.statistics.values import Pieces

MAX_BOXES = 512
_FEW_BOXES = 32  # Cells finer than a tenth of a degree are used only while they are this few.
_FINEST_DEGREES = 0.1 / 64  # Doubling reaches the grid partitioner's usual cell.
_NOWHERE = -(2**61)  # The cell of a coordinate that is missing.


class Boxes(Struct, array_like=True, gc=False):
    """A stored format."""

    flags: tuple[int, int]
    corners: bytes  # Little-endian doubles: south, west, north, east. NaN bounds nothing.


class BoundingBoxes(Kind):
    """One tight box for each grid cell that has a point. Cells double until they are few enough."""

    arity = 2
    stored_as = Boxes

    def __init__(self) -> None:
        self._flags = (0, 0)
        self._degrees = _FINEST_DEGREES
        self._boxes: Floats = np.empty((0, 4))

    def add(self, *columns: Column) -> None:
        north, east = (column.readings for column in columns)
        self._flags = self._flags[0] | north.flags, self._flags[1] | east.flags
        points = np.column_stack([north.numbers, east.numbers] * 2)
        self._boxes = _merge(np.concatenate([self._boxes, points]), self._degrees)
        while len(self._boxes) > (_FEW_BOXES if self._degrees < 0.1 else MAX_BOXES):
            self._degrees *= 2
            self._boxes = _merge(self._boxes, self._degrees)

    def summary(self) -> Boxes:
        return Boxes(self._flags, self._boxes.astype("<f8").tobytes())

    @classmethod
    def load(cls, summaries: list[Boxes]) -> tuple[Pieces, list[Spans]]:
        pieces = Pieces(np.array([len(each.corners) // 32 for each in summaries], np.intp))
        corners = np.frombuffer(b"".join(each.corners for each in summaries), "<f8").reshape(-1, 4)
        flags = [pieces.repeat([each.flags[axis] for each in summaries]) for axis in (0, 1)]
        return pieces, [Spans(flags[a], numbers=(corners[:, a], corners[:, a + 2])) for a in (0, 1)]

    @classmethod
    def may_match(
        cls, loaded: tuple[Pieces, list[Spans]], columns: Sequence[str], terms: Sequence[Term]
    ) -> Mask:
        pieces, axes = loaded
        found = np.ones(len(axes[0].flags), bool)
        for term in terms:
            if isinstance(term, Near) and term.columns == tuple(columns):
                found &= _near(axes[0], axes[1], term)
            elif isinstance(term, Compare) and not any(isinstance(v, str) for v in term.values):
                axis = axes[columns.index(term.column)]
                found &= axis.may_match(term) | axis.has(spans.NAIVE | spans.ZONED)
        return pieces.any(found)

    @classmethod
    def describe(cls, summary: Boxes) -> dict[str, object]:
        return {"boxes": np.frombuffer(summary.corners, "<f8").reshape(-1, 4).tolist()}


def _merge(boxes: Floats, degrees: float) -> Floats:
    """One box for all that start in the same cell."""
    if not len(boxes):
        return boxes
    with np.errstate(over="ignore"):
        scaled = np.floor(boxes[:, :2].clip(-1e18, 1e18) / degrees).clip(-(2**60), 2**60)
    cells: NDArray[np.int64] = np.nan_to_num(scaled, nan=_NOWHERE).astype(np.int64)
    order = np.lexsort(cells.T)
    cells, boxes = cells[order], boxes[order]
    starts = np.flatnonzero(np.concatenate([[True], (cells[1:] != cells[:-1]).any(axis=1)]))
    lows, highs = np.fmin.reduceat(boxes[:, :2], starts), np.fmax.reduceat(boxes[:, 2:], starts)
    return np.hstack([lows, highs])


def _near(latitudes: Spans, longitudes: Spans, term: Near) -> Mask:
    closer = term.op in ("<", "<=")
    unsure = spans.NOT_NUMBER | spans.NAN * (term.negated or not closer)
    undecided = latitudes.has(unsure) | longitudes.has(unsure)
    if latitudes.numbers is None or longitudes.numbers is None:
        return undecided
    (south, north), (west, east) = latitudes.numbers, longitudes.numbers
    undecided |= (south < -90) | (north > 90) | np.isinf(west) | np.isinf(east)
    south, north = south.clip(-90, 90), north.clip(-90, 90)
    # Each part of the haversine formula is taken at its own extreme, which bounds the whole.
    if closer:
        along = np.maximum(np.maximum(south - term.latitude, term.latitude - north), 0)
        cosines = np.cos(np.radians(np.maximum(-south, north)))
        least = arc_km(along, angle_to_range(west, east, term.longitude), cosines, term.latitude)
        return undecided | (least <= term.kilometres * DISTANCE_TOLERANCE + 1e-6)
    along = np.maximum(term.latitude - south, north - term.latitude)
    cosines = np.cos(np.radians(np.clip(0, south, north)))
    across = 180 - angle_to_range(west, east, term.longitude + 180)
    most = arc_km(along, across, cosines, term.latitude)
    return undecided | (most * DISTANCE_TOLERANCE + 1e-6 >= term.kilometres)
