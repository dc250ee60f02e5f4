"""Parquet."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet

from analytics.errors import FormatError
from analytics.formats.source import Source, position_of
from analytics.formats.spelling import Spelling

_BATCH_ROWS = 65_536


class ParquetSource(Source):
    format = "parquet"

    def __init__(self, file: BinaryIO) -> None:
        try:
            # Microseconds, because the old 96-bit times overflow nanoseconds outside 1677-2262.
            self.file = pyarrow.parquet.ParquetFile(
                file, pre_buffer=False, coerce_int96_timestamp_unit="us"
            )
            self.schema = self.file.schema_arrow
            self.columns = list(self.schema.names)
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            raise _damaged(error) from None
        self.spelling = Spelling()
        self.row_groups = list(range(self.file.num_row_groups))  # Narrow it to read fewer.

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        wanted = None if columns is None else self.having(columns)
        try:
            for group in self.row_groups:
                yield from self.file.iter_batches(_BATCH_ROWS, [group], wanted, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise _damaged(error) from None

    def extremes(self, name: str, group: int) -> pa.Array | None:
        """A row group's least and greatest value by the footer, and a null if it has any.

        None when the footer does not say. Text may be cut short, and NaN is left out.
        """
        top = position_of(self.columns, name)
        paths = [self.file.schema.column(index).path for index in range(len(self.file.schema))]
        if top is None or paths.count(self.columns[top]) != 1:
            return None
        kind = self.file.schema_arrow.field(top).type
        rows = self.file.metadata.row_group(group)
        stated = rows.column(paths.index(self.columns[top])).statistics
        if stated is None or not stated.has_null_count:
            return None
        nulls = [None] if stated.null_count else []
        try:
            if stated.null_count == rows.num_rows:
                return pa.array(nulls, kind)
            if not stated.has_min_max:
                return None
            if pa.types.is_timestamp(kind):  # As integers: Python's times stop at microseconds.
                unit = _time_unit(stated.logical_type.to_json())
                return pa.array(
                    [stated.min_raw, stated.max_raw, *nulls], pa.timestamp(unit, kind.tz)
                )
            return pa.array([stated.min, stated.max, *nulls], kind)
        except (pa.ArrowException, ValueError, OverflowError):
            return None


def _time_unit(logical_type: str) -> str:
    for word, unit in (("milliseconds", "ms"), ("microseconds", "us"), ("nanoseconds", "ns")):
        if word in logical_type:
            return unit
    raise ValueError(logical_type)


def _damaged(error: Exception) -> Exception:
    if isinstance(error, OSError) and (error.errno or type(error) is not OSError):
        return error  # The disk or the network failed, which is not the file's fault.
    return FormatError(f"the Parquet file is damaged: {' '.join(str(error).split())[:200]}")
