"""Partitioning a stream of records into indexed objects of even size."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from analytics.errors import FormatError
from analytics.formats import Spelling, encode, open_source
from analytics.formats.combining import Header
from analytics.formats.source import require_columns
from analytics.formats.typed import convert, schema_of
from analytics.names import fold
from analytics.options import DETECT, ReadOptions
from analytics.partitioners import Grid, Model
from analytics.summary import Index
from objstore.client.core import Client
from objstore.client.indexes import Indexes
from objstore.client.values import Address
from objstore.errors import StoreError

BATCH_BYTES = 128 << 20
_UPLOADS_AT_ONCE = 4
_OVERSIZE = 1.5  # A partition this many times the mean becomes several objects.
_CONTENT_TYPES = {
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "jsonl": "application/x-ndjson",
    "parquet": "application/vnd.apache.parquet",
}

Fit = Callable[[pa.Table, int], Model]  # From a batch and a number of partitions.


@dataclass
class Ingest:
    """One run. Each batch of `batch_bytes` gets a model of its own, and `partitions` objects."""

    client: Client
    target: Address
    fit: Fit
    by: Sequence[str]
    partitions: int
    indexes: Sequence[Index] = ()  # Besides those that suit the model.
    format: str = ""  # By default that of the first file.
    batch_bytes: int = BATCH_BYTES

    model: Model | None = field(default=None, init=False)  # The last one fitted.
    keys: list[str] = field(default_factory=list, init=False)
    rows: int = field(default=0, init=False)
    size: int = field(default=0, init=False)
    batches: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        self._header = Header()
        self._schema: pa.Schema | None = None
        self._untyped = True
        stamp = time.strftime("%Y%m%dT%H%M%S", time.gmtime())
        self._stem = f"{self.target.key}part-{stamp}-{os.urandom(4).hex()}-"

    def run(self, files: Iterable[tuple[str, BinaryIO]], options: ReadOptions = DETECT) -> None:
        """Returns once all that it wrote is indexed. `files` are names and their contents."""
        indexes = Indexes(self.client)
        for rule in indexes.rules(*self.target):
            if rule["options"] and self.target.key.startswith(rule["prefix"]):
                raise StoreError(
                    "InvalidRequest",
                    f"the index on {self.target} reads objects with options of its own, and "
                    "ingest writes standard files: choose another prefix",
                )
        for table, share in self._batched(self._read(files, options)):
            # A short last batch has fewer partitions, so that its objects are as large as the rest.
            partitions = max(1, round(self.partitions * share)) if self.batches else self.partitions
            self.model = self.fit(table, partitions)
            if not self.batches:
                indexes.create(*self.target, [*_suited_to(self.model), *self.indexes])
            self._write(table, self.model)
            self.batches += 1
            del table
        status = indexes.wait(self.target.bucket, self._stem) if self.keys else None
        if status and status["failed"]:
            problem = status["problems"][0]
            raise StoreError("InternalError", f"cannot index {problem['key']}: {problem['reason']}")

    def _read(
        self, files: Iterable[tuple[str, BinaryIO]], options: ReadOptions
    ) -> Iterator[pa.RecordBatch]:
        for name, file in files:
            try:
                source = open_source(file, name, options)
                self.format = self.format or source.format
                self._untyped &= source.spelling.untyped
                for batch in source.batches():
                    require_columns(source.columns, self.by, "the file")
                    yield source.spelling.tidy(batch)
            except FormatError as error:
                raise FormatError(f"{name}: {error}") from None

    def _batched(self, pieces: Iterator[pa.RecordBatch]) -> Iterator[tuple[pa.Table, float]]:
        """Tables, and how full each is."""
        held: list[pa.RecordBatch] = []
        size = 0.0
        for piece in pieces:
            self._header.add(piece.schema.names)
            row_bytes = max(piece.nbytes / max(piece.num_rows, 1), 1)
            while piece.num_rows:
                if size >= self.batch_bytes:
                    yield self._take_all(held), 1.0
                    size = 0.0
                held.append(piece.slice(0, int((self.batch_bytes - size) / row_bytes) + 1))
                size += held[-1].num_rows * row_bytes
                piece = piece.slice(held[-1].num_rows)
        if held:
            yield self._take_all(held), min(size / self.batch_bytes, 1.0)

    def _take_all(self, held: list[pa.RecordBatch]) -> pa.Table:
        """As one piece, which taking rows would otherwise make again for each object."""
        table = self._header.combine(held).combine_chunks()
        held.clear()
        pa.default_memory_pool().release_unused()
        return table

    def _write(self, table: pa.Table, model: Model) -> None:
        homes = model.assign(table)
        if self.format in ("jsonl", "parquet") and self._untyped:
            table = self._typed(table)
        uploads: deque[Future[str]] = deque()
        with ThreadPoolExecutor(_UPLOADS_AT_ONCE) as pool:
            for number, rows in enumerate(_even_groups(homes, model.partitions)):
                body = encode(table.take(rows), self.format)
                self.keys.append(f"{self._stem}{self.batches:05}-{number:05}.{self.format}")
                self.rows, self.size = self.rows + len(rows), self.size + len(body)
                uploads.append(pool.submit(self._put, self.keys[-1], body))
                if len(uploads) > _UPLOADS_AT_ONCE:
                    uploads.popleft().result()
            for upload in uploads:
                upload.result()

    def _put(self, key: str, body: bytes) -> str:
        kind = _CONTENT_TYPES[self.format]
        return self.client.put(self.target.bucket, key, body, content_type=kind)

    def _typed(self, table: pa.Table) -> pa.Table:
        """Types are settled by the first batch with the column, so that all objects agree."""
        if "" in table.column_names:
            raise FormatError(f"a column has no name, which {self.format} needs: see --header")
        spelling, settled = Spelling(untyped=True), list(self._schema or ())
        new = schema_of(table.select(range(len(settled), table.num_columns)), spelling)
        self._schema = pa.schema([*settled, *new])
        try:
            batches = [convert(batch, self._schema, spelling) for batch in table.to_batches()]
        except FormatError as error:
            advice = "the first batch settled its type, so raise --batch-size or keep to CSV"
            raise FormatError(f"{error}: {advice}") from None
        return pa.Table.from_batches(batches)


def _even_groups(homes: np.ndarray, partitions: int) -> Iterator[np.ndarray]:
    """The rows of each object, in the order in which they came."""
    order = np.argsort(homes, kind="stable")
    mean = max(len(homes) / partitions, 1)
    for rows in np.split(order, np.bincount(homes).cumsum()):
        if len(rows):
            yield from np.array_split(
                rows, round(len(rows) / mean) if len(rows) > _OVERSIZE * mean else 1
            )


def _suited_to(model: Model) -> list[Index]:
    names = [dimension.column for dimension in model.dimensions]
    indexes = [Index("minmax", (name,)) for name in names]
    north = [name for name in names if fold(name) in ("lat", "latitude")]
    east = [name for name in names if fold(name) in ("lon", "lng", "long", "longitude")]
    if north and east:
        return [*indexes, Index("bbox", (north[0], east[0]))]
    # A grid scatters each partition's cells, so one range says little of it.
    numbers = [d.column for d in model.dimensions if d.reading == "number"]
    if isinstance(model, Grid) and len(numbers) > 1:
        indexes.append(Index("bbox", (numbers[0], numbers[1])))
    return indexes
