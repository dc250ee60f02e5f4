"""The bytes that a query for a neighbourhood reads, by how the meters were partitioned."""

import io
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from analytics import fit_grid, fit_tree
from analytics.formats import encode
from analytics.meters import Meters
from analytics.predicates import parse
from analytics.predicates.rows import matches
from bench.lab import Lab, Plot, Table
from bench.report import Cell
from objstore.client import Client
from objstore.client.indexes import Indexes
from objstore.client.ingest import Fit, Ingest
from objstore.client.scan import Scan
from objstore.client.values import Address

_BUCKET = "meters"
_BOXES_KM = (5, 10, 20)
_PLACE = ("lat", "lon")
_FOUR = ("lat", "lon", "temp", "index")


class _Dataset:
    def __init__(self, client: Client, meters: int) -> None:
        self.client, self.meters = client, Meters(meters)
        self.table = next(self.meters.readings(1))
        self._file = encode(self.table, "csv")

    def ingest(self, prefix: str, fit: Fit, by: Sequence[str], partitions: int) -> Address:
        place = Address(_BUCKET, prefix)
        Ingest(self.client, place, fit, by, partitions).run([("meters", io.BytesIO(self._file))])
        return place

    def reduction(self, place: Address, conditions: Sequence[str]) -> float:
        """All the bytes over the mean of those listed. A scan checks that they are what is read."""
        listed = [self._size(place, where) for where in conditions]
        scan = Scan(self.client, place, conditions[0])
        found = sum(batch.num_rows for batch in scan.batches())
        assert found == matches(parse(conditions[0]), self.table).true_count
        assert scan.bytes_read == listed[0]
        return self._size(place, "") / float(np.mean(listed))

    def _size(self, place: Address, where: str) -> int:
        return sum(info.size for info in self.client.objects(*place, where=where))


def run(lab: Lab) -> list[Table]:
    with lab.cluster() as cluster, cluster.connect() as client:
        client.create_bucket(_BUCKET)
        boxes = _by_partitioner(lab, _Dataset(client, 10_000 if lab.quick else 1_000_000))
        return [boxes, _by_split(lab, _Dataset(client, 10_000 if lab.quick else 250_000))]


def _by_partitioner(lab: Lab, data: _Dataset) -> Table:
    random, queries = np.random.default_rng(0), 5 if lab.quick else 200
    centres = random.choice(data.meters.one_in_each_cell(), queries)
    ways: dict[str, Fit] = {
        "grid, 0.1°": lambda table, count: fit_grid(table, _PLACE, count, [0.1]),
        "k-d tree": lambda table, count: fit_tree(table, _PLACE, count),
    }
    rows: list[list[Cell]] = []
    for name, fit in ways.items():
        for partitions in (8,) if lab.quick else (32, 64, 128):
            lab.say(f"{name} in {partitions} partitions")
            place = data.ingest(f"boxes/{len(rows)}/", fit, _PLACE, partitions)
            asked = ([data.meters.box(meter, km) for meter in centres] for km in _BOXES_KM)
            rows.append([f"{name}, {partitions}", *(data.reduction(place, each) for each in asked)])
    columns = ["partitioner, partitions", *(f"{km} km box" for km in _BOXES_KM)]
    note = (
        f"{data.meters.count:,} meters, as CSV. Each figure is the size of the data over the mean "
        f"bytes read by {queries} queries, each a square around one meter of an occupied 0.1° cell "
        "drawn at random."
    )
    plot = Plot(columns[0], columns[1:], "bar", "times fewer bytes")
    return Table("Times fewer bytes read than by a full scan", columns, rows, plot, note)


def _skewed(data: _Dataset, random: np.random.Generator, count: int) -> list[str]:
    """Four queries in five are for a neighbourhood in the three largest towns. The rest look for
    the coldest homes anywhere."""
    towns = pc.is_in(data.table["city"], pa.array(["Town 0", "Town 1", "Town 2"]))
    watched = np.flatnonzero(towns.to_numpy())
    return [
        data.meters.box(int(random.choice(watched)), 5)
        if number % 5
        else f"temp < {random.uniform(-1.5, 0):.2f}"
        for number in range(count)
    ]


def _by_split(lab: Lab, data: _Dataset) -> Table:
    random, queries = np.random.default_rng(1), 10 if lab.quick else 200
    partitions = 8 if lab.quick else 128
    past, future = _skewed(data, random, queries), _skewed(data, random, queries)

    def measure(split: str, history: list[str], conditions: list[str]) -> tuple[Address, float]:
        lab.say(f"k-d tree split by {split}")
        place = data.ingest(
            f"splits/{split}/",
            lambda table, count: fit_tree(table, _FOUR, count, split, history=history),
            _FOUR,
            partitions,
        )
        return place, data.reduction(place, conditions)

    first, _ = measure("round-robin", [], past)
    history = Indexes(data.client).history(*first)  # As the store logged them.
    assert set(history) == set(past)
    baseline = data.reduction(first, future)
    rows: list[list[Cell]] = [["round-robin", baseline, 1.0]]
    for split in ("compactness", "shape", "history"):
        reduction = measure(split, history, future)[1]
        rows.append([split, reduction, reduction / baseline])
    columns = ["split", "times fewer bytes than a scan", "times fewer than round-robin"]
    note = (
        f"{data.meters.count:,} meters in {partitions} partitions by {', '.join(_FOUR)}. Four "
        "queries in five are 5 km boxes in the three largest towns, and the rest ask for the "
        f"coldest homes. Fitted to {queries} logged queries and measured on {queries} new ones."
    )
    return Table(
        "A skewed workload, by the k-d tree's split",
        columns,
        rows,
        Plot("split", columns[1:2], "bar"),
        note,
    )
