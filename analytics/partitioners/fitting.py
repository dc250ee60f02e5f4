"""Fitting a model to a sample of the data, so that partitions come out even."""

import heapq
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from analytics.errors import AnalyticsError, shown
from analytics.geometry import Floats
from analytics.names import fold
from analytics.partitioners.dimensions import Dimension, dimension_of
from analytics.partitioners.model import Grid, Tree, hash_cells, points_of
from analytics.partitioners.splits import SPLITS, Context, Cut, choose
from analytics.partitioners.workload import query_boxes

MAX_PARTITIONS = 10_000
MAX_DIMENSIONS = 32
_SAMPLE_ROWS = 200_000
_CELLS_PER_PARTITION = 8
_PLACED_PER_PARTITION = 8
_LOPSIDED = 0.05  # How much further from even than the best a cut may be, and still be chosen.


def check_request(by: Sequence[str], partitions: int) -> None:
    if not 1 <= partitions <= MAX_PARTITIONS:
        raise AnalyticsError(f"the number of partitions is from 1 to {MAX_PARTITIONS:,}")
    if not 1 <= len(by) <= MAX_DIMENSIONS or len(set(map(fold, by))) < len(by):
        raise AnalyticsError(f"partition by 1 to {MAX_DIMENSIONS} different columns")


def fit_tree(
    table: pa.Table,
    by: Sequence[str],
    partitions: int,
    split: str = "round-robin",
    *,
    shape: Mapping[str, float] | None = None,
    history: Sequence[str] = (),
) -> Tree:
    """`split` is round-robin, shape, history or compactness.

    `history` is past conditions, oldest first. `shape` is a typical query's size along each column
    (seconds for a time), and by default the median over `history`.
    """
    if split not in SPLITS:
        raise AnalyticsError(f"a split is one of {', '.join(SPLITS)}, not {shown(split)}")
    dimensions, points = _sample(table, by, partitions)
    queries, ranges = query_boxes(history, dimensions), _ranges(points)
    sizes = _given_shape(shape, by) if shape else _usual_shape(queries, ranges)
    if split == "shape" and np.isinf(sizes).all():
        raise AnalyticsError("no past query bounds these columns: give --shape COL=SIZE,...")
    context = Context(ranges, sizes, queries)
    splits = [(0, 0.0)] * (partitions - 1)
    nodes = [(points, 0, partitions, 0)]
    while nodes:
        inside, low, high, depth = nodes.pop()
        middle = (low + high) // 2
        if middle > low and (cuts := _even_cuts(inside, (middle - low) / (high - low))):
            cut = choose(split, cuts, depth, context)
            splits[middle - 1] = cut.axis, cut.value
            nodes += [
                (cut.sides[0], low, middle, depth + 1),
                (cut.sides[1], middle, high, depth + 1),
            ]
    return Tree(dimensions=dimensions, partitions=partitions, splits=tuple(splits))


def fit_grid(
    table: pa.Table, by: Sequence[str], partitions: int, cell: Sequence[float] = ()
) -> Grid:
    """`cell` is its size along each column, or along all. By default it is the largest power of
    ten that gives each partition several cells: a tenth of a degree for a country."""
    dimensions, points = _sample(table, by, partitions)
    if text := [dimension.column for dimension in dimensions if dimension.reading == "text"]:
        raise AnalyticsError(
            f"a grid needs numbers or times: for {shown(text[0])} use the k-d tree"
        )
    sizes = tuple(cell) * (len(by) if len(cell) == 1 else 1) or _cell_for(points, partitions)
    if len(sizes) != len(by) or not all(0 < size < math.inf for size in sizes):
        raise AnalyticsError("a cell's size is one positive number, or one for each column")
    cells, counts = np.unique(hash_cells(points, sizes), return_counts=True)
    fullest, rest = np.split(
        np.argsort(-counts, kind="stable"), [partitions * _PLACED_PER_PARTITION]
    )
    hashed = (cells[rest] % np.uint64(partitions)).astype(np.intp)
    loads = sorted(
        zip(np.bincount(hashed, counts[rest], partitions), range(partitions), strict=True)
    )
    placed = {}
    for at in fullest:
        load, lightest = loads[0]
        placed[f"{cells[at]:x}"] = lightest
        heapq.heapreplace(loads, (load + counts[at], lightest))
    return Grid(dimensions=dimensions, partitions=partitions, cell=sizes, placed=placed)


def _sample(
    table: pa.Table, by: Sequence[str], partitions: int
) -> tuple[tuple[Dimension, ...], Floats]:
    check_request(by, partitions)
    if table.num_rows > (rows := max(_SAMPLE_ROWS, 200 * partitions)):
        table = table.take(np.sort(np.random.default_rng(0).choice(table.num_rows, rows, False)))
    dimensions = tuple(dimension_of(table, name) for name in by)
    return dimensions, points_of(table, dimensions)


def _ranges(points: Floats) -> Floats:
    highs, lows = (way.reduce(points, axis=1, initial=np.nan) for way in (np.fmax, np.fmin))
    return np.where(highs > lows, (highs / 2 - lows / 2).clip(1e-300, 1e300) * 2, 1.0)


def _cell_for(points: Floats, partitions: int) -> tuple[float, ...]:
    powers = np.round(np.log10(_ranges(points)))
    if np.ptp(powers) <= 1:  # Likely one unit, such as degrees, so keep the cells square.
        powers[:] = powers.max()
    for finer in range(7):
        sizes = tuple(float(f"1e{power - finer:.0f}") for power in powers)
        if len(np.unique(hash_cells(points, sizes))) >= partitions * _CELLS_PER_PARTITION:
            break
    return sizes


def _given_shape(shape: Mapping[str, float], by: Sequence[str]) -> Floats:
    sizes = {fold(name): size for name, size in shape.items()}
    if not sizes.keys() <= set(map(fold, by)) or not all(size > 0 for size in sizes.values()):
        raise AnalyticsError("a shape gives a positive size to columns that are partitioned by")
    return np.array([sizes.get(fold(name), np.inf) for name in by])


def _usual_shape(queries: Floats, ranges: Floats) -> Floats:
    sizes = np.full(len(ranges), np.inf)
    for axis, whole in enumerate(ranges):
        lows, highs = queries[np.isfinite(queries[:, :, axis]).any(axis=1), :, axis].T
        if len(lows):  # A column that few queries bound counts for that much less.
            usual = np.median((highs - lows).clip(whole / 1e4, whole))
            sizes[axis] = usual * len(queries) / len(lows)
    return sizes


def _even_cuts(points: Floats, share: float) -> list[Cut]:
    """Along each dimension, the cut that puts nearest to `share` of the points below it.

    Equal values cannot be parted, so a dimension may have no such cut, or only a lopsided one.
    """
    count, found = points.shape[1], []
    for axis, values in enumerate(np.nan_to_num(points, nan=-np.inf) if count else ()):
        ordered = np.sort(values)
        pivot = ordered[int(count * share)]
        places = [int(np.searchsorted(ordered, pivot, side)) for side in ("left", "right")]
        if errors := [(abs(at / count - share), at) for at in places if 0 < at < count]:
            error, at = min(errors)
            above = values >= ordered[at]
            sides = points[:, ~above], points[:, above]
            found.append((error, Cut(axis, float(ordered[at]), sides)))
    least = min((error for error, _ in found), default=0.0)
    return [cut for error, cut in found if error <= least + _LOPSIDED]
