"""Reading a file once to compute its statistics."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import BinaryIO

import pyarrow as pa
from msgspec import Raw, msgpack

from analytics.errors import FormatError
from analytics.formats import Source, find_column, open_source
from analytics.formats.parquet import ParquetSource
from analytics.formats.source import position_of
from analytics.names import no_such_column
from analytics.options import DETECT, ReadOptions
from analytics.statistics.footers import footer_spans
from analytics.statistics.kind import Kind
from analytics.statistics.kinds import kind_of
from analytics.statistics.minmax import MinMax
from analytics.statistics.readings import Column
from analytics.summary import NOTHING, Index, Summary, unreadable

MAX_SUMMARY_BYTES = 2 << 20
_MAX_NAMES_CHARACTERS = 8192


def summarize(
    file: BinaryIO | bytes, indexes: Sequence[Index], name: str = "", options: ReadOptions = DETECT
) -> Summary:
    """A file that cannot be read gives a summary that says why, and rules nothing out."""
    try:
        return _Summarizer(open_source(file, name, options), indexes).run()
    except (FormatError, pa.ArrowException) as error:
        return unreadable(list(indexes), str(error)[:500])


class _Summarizer:
    def __init__(self, source: Source, indexes: Sequence[Index]) -> None:
        self.source = source
        self.indexes = indexes
        self.kinds: dict[Index, Kind] = {index: kind_of(index)() for index in indexes}
        self.found: set[str] = set()
        self.notes: set[str] = set()

    def run(self) -> Summary:
        scanned = [index for index in self.indexes if not self._take_from_footer(index)]
        wanted = {name for index in scanned for name in index.columns}
        if isinstance(self.source, ParquetSource) and not wanted:
            rows = self.source.file.metadata.num_rows
        else:
            rows = sum(self._add(batch, scanned) for batch in self.source.batches(sorted(wanted)))
        names = "\n".join(" ".join(name.split()) for name in self.source.columns)
        values = {index.name: self._finish(index) for index in self.indexes}
        while sum(map(len, values.values())) > MAX_SUMMARY_BYTES:
            largest = max(values, key=lambda name: len(values[name]))
            values[largest] = NOTHING
            self.notes.add(f"{largest} was left out: an object's statistics are 2 MiB at most")
        known = names if len(names) <= _MAX_NAMES_CHARACTERS else None
        return Summary(values=values, columns=known, rows=rows, notes=tuple(sorted(self.notes)))

    def _take_from_footer(self, index: Index) -> bool:
        kind, source, name = self.kinds[index], self.source, index.columns[0]
        if not (isinstance(kind, MinMax) and isinstance(source, ParquetSource)):
            return False
        if not (groups := footer_spans(source, name)):
            return False
        kind.span = reduce(or_, groups)
        self.found.add(name)
        return True

    def _add(self, batch: pa.RecordBatch, indexes: list[Index]) -> int:
        columns: dict[str, Column] = {}  # Shared, so that each is read as numbers once.
        for index in filter(self.kinds.__contains__, indexes):
            try:
                for name in index.columns:
                    columns[name] = columns.get(name) or self._column(batch, name)
                self.kinds[index].add(*(columns[name] for name in index.columns))
            except (FormatError, pa.ArrowNotImplementedError) as error:
                self.notes.add(str(error)[:300])
                del self.kinds[index]
        return int(batch.num_rows)

    def _column(self, batch: pa.RecordBatch, name: str) -> Column:
        values = find_column(batch, name)
        if values is None:
            values = pa.nulls(batch.num_rows)
        else:
            self.found.add(name)
        return Column(values, name, self.source.spelling, self.notes)

    def _finish(self, index: Index) -> Raw:
        try:
            for name in index.columns:
                # An engine may fill a missing column from the key or a default: it is not null.
                if position_of(self.source.columns, name) is None and name not in self.found:
                    raise FormatError(no_such_column(name, self.source.columns, "the object"))
        except FormatError as error:
            self.notes.add(str(error)[:300])
            return NOTHING
        return Raw(msgpack.encode(self.kinds[index].summary())) if index in self.kinds else NOTHING
