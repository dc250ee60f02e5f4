"""The two models. As JSON they are a stored format, which docs/partitioning.md describes."""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from analytics.errors import AnalyticsError
from analytics.geometry import Floats
from analytics.hashing import Hashes, mix
from analytics.names import fold
from analytics.partitioners.dimensions import Dimension

VERSION = 1
Partitions = NDArray[np.intp]


class Model(msgspec.Struct, frozen=True, kw_only=True, tag_field="partitioner"):
    version: int = VERSION
    dimensions: tuple[Dimension, ...]
    partitions: int

    def partition_of(self, record: Mapping[str, object]) -> int:
        """The partition of one record, from 0 to `partitions` - 1."""
        values = {fold(name): value for name, value in record.items()}
        return self._place_one([d.coordinate(values.get(fold(d.column))) for d in self.dimensions])

    def assign(self, table: pa.Table) -> Partitions:
        """The partition of every row."""
        return self.place(points_of(table, self.dimensions))

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)

    def place(self, points: Floats) -> Partitions:
        """The partition of each column of `points`, which has a row for each dimension."""
        raise NotImplementedError

    def _place_one(self, point: list[float]) -> int:
        return int(self.place(np.array(point, float)[:, None])[0])


class Grid(Model, frozen=True, kw_only=True, tag="grid"):
    """Equal cells, each hashed to a partition. The fullest are placed so as to even the load."""

    cell: tuple[float, ...]  # Its size along each dimension.
    placed: dict[str, int] = {}  # By the cell's hash in hexadecimal.

    def __post_init__(self) -> None:
        in_range = all(0 <= partition < self.partitions for partition in self.placed.values())
        sized = len(self.cell) == len(self.dimensions) and all(size > 0 for size in self.cell)
        if not (in_range and sized and self.partitions > 0):
            raise AnalyticsError("the grid's cells do not fit its dimensions and partitions")

    def place(self, points: Floats) -> Partitions:
        cells, of_point = np.unique(hash_cells(points, self.cell), return_inverse=True)
        homes = [self.placed.get(f"{cell:x}", cell % self.partitions) for cell in cells.tolist()]
        return np.array(homes, np.intp)[of_point]


class Tree(Model, frozen=True, kw_only=True, tag="kd"):
    """A k-d tree over a range of partitions.

    The range low..high is cut at middle = (low + high) // 2 by `splits[middle - 1]`, a dimension
    and a value. A point at or above the value goes to middle..high; any other, NaN too, goes below.
    """

    splits: tuple[tuple[int, float], ...]

    def __post_init__(self) -> None:
        in_range = all(0 <= axis < len(self.dimensions) for axis, _ in self.splits)
        if not in_range or len(self.splits) != self.partitions - 1:
            raise AnalyticsError("the tree's splits do not fit its dimensions and partitions")

    def place(self, points: Floats) -> Partitions:
        axes = np.array([0, *(axis for axis, _ in self.splits)], np.intp)
        values = np.array([-np.inf, *(value for _, value in self.splits)])
        each = np.arange(points.shape[1])
        low, high = np.zeros_like(each), np.full_like(each, self.partitions)
        for _ in range((self.partitions - 1).bit_length()):
            middle = (low + high) // 2
            above = (points[axes[middle], each] >= values[middle]) | (middle == low)
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return low

    def _place_one(self, point: list[float]) -> int:
        low, high = 0, self.partitions
        while (middle := (low + high) // 2) > low:
            axis, value = self.splits[middle - 1]
            low, high = (middle, high) if point[axis] >= value else (low, middle)
        return low


def load_model(data: bytes | str) -> Model:
    """The model that `to_json` wrote."""
    try:
        fields = msgspec.json.decode(data, type=dict[str, Any])
        if fields.get("version") != VERSION:
            raise AnalyticsError(f"the model is not of format {VERSION}, which this version reads")
        model: Model = msgspec.json.decode(data, type=Grid | Tree)
    except msgspec.DecodeError as error:
        raise AnalyticsError(f"this is not a partitioning model: {error}") from None
    return model


def points_of(table: pa.Table, dimensions: tuple[Dimension, ...]) -> Floats:
    return np.array([dimension.coordinates(table) for dimension in dimensions])


def hash_cells(points: Floats, cell: tuple[float, ...]) -> Hashes:
    hashes = np.zeros(points.shape[1], np.uint64)
    for coordinates, size in zip(points, cell, strict=True):
        with np.errstate(over="ignore"):
            numbers = np.nan_to_num(np.floor(coordinates / size)).clip(-(2**62), 2**62)
        hashes = mix(hashes ^ numbers.astype(np.int64).view(np.uint64))
    return hashes
