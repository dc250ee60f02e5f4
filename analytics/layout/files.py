"""Records as files in their source's format, and Parquet or gzip as a table of records.

Neither Parquet nor gzip can be cut into records and put together again byte for byte, so what is
laid out is a plain text table of their rows. Its extents are handed out in the first format.
"""

import gzip
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from analytics.errors import shown
from analytics.formats import encode
from analytics.formats.parquet import ParquetSource
from analytics.formats.text import inflate
from analytics.layout import keys, records, values
from analytics.layout.delimited import read_delimited, write_delimited
from analytics.layout.manifest import Dimension, LayoutError, Shape

_BLOCK_BYTES = 4 << 20


def render(data: bytes, shape: Shape) -> bytes:
    """A self-describing file of these records."""
    if shape.origin == "parquet":
        return encode(read_delimited(data, shape), "parquet")
    text = shape.header + data
    return gzip.compress(text, compresslevel=1, mtime=0) if shape.origin == "gzip" else text


def render_slices(data: bytes, shape: Shape, dimension: Dimension, count: int) -> list[bytes]:
    """`count` files that share out the records by key. Those with no row are in the first."""
    found, breaks = records.split(data, shape.framing, final=True)
    parsed = values.parse(found, breaks, shape)
    slices = np.zeros(len(found), np.int64)
    column = keys.keys_of(parsed, dimension.column, dimension.kind)
    slices[parsed.positions] = keys.slices_of(column, count)
    ordered = found.take(np.argsort(slices, kind="stable"))
    sizes = np.bincount(slices, minlength=count)
    return [
        render(records.joined(ordered[stop - size : stop]), shape)
        for size, stop in zip(sizes, np.cumsum(sizes), strict=True)
    ]


def write_table(source: BinaryIO, origin: str, target: Path, reserved_bytes: int) -> bytes:
    """Writes the source's rows as plain text. Returns their Arrow schema if they have one."""
    with target.open("wb") as table:
        parquet = ParquetSource(source) if origin == "parquet" else None
        schema = _flat_schema(parquet.file.schema_arrow) if parquet else None
        for block in _as_csv(parquet, schema) if parquet else _inflated(source):
            if shutil.disk_usage(target).free < reserved_bytes + len(block):
                raise LayoutError("the drive has no room for the file's rows as plain text")
            table.write(block)
    return b"" if schema is None else bytes(schema.serialize())


def _inflated(source: BinaryIO) -> Iterator[bytes]:
    return inflate(iter(lambda: source.read(_BLOCK_BYTES), b""))


def _flat_schema(schema: pa.Schema) -> pa.Schema:
    fields = [
        (field.name, field.type.value_type if pa.types.is_dictionary(field.type) else field.type)
        for field in schema
    ]
    return pa.schema(
        (name, pa.string() if pa.types.is_string_view(kind) else kind) for name, kind in fields
    )


def _as_csv(source: ParquetSource, schema: pa.Schema) -> Iterator[bytes]:
    shape = values.table_shape(bytes(schema.serialize()))
    yield shape.header
    for batch in source.batches():
        table = pa.Table.from_batches([batch]).cast(schema)
        if (text := _exactly(table, shape)) is None:
            raise _unwritable(table)
        yield text


def _exactly(table: pa.Table, shape: Shape) -> bytes | None:
    """The rows as CSV, if that reads back as the same values."""
    try:
        text = write_delimited(table)
        again = read_delimited(text, shape)
        # NaN equals nothing, so a table that holds one is compared by its spelling.
        return text if again.equals(table) or write_delimited(again) == text else None
    except pa.ArrowException:
        return None


def _unwritable(table: pa.Table) -> LayoutError:
    columns = (table.select([index]) for index in range(table.num_columns))
    failing = (
        column
        for column in columns
        if _exactly(column, values.table_shape(bytes(column.schema.serialize()))) is None
    )
    field = next(failing, table).field(0)
    return LayoutError(
        f"column {shown(field.name)} is of type {field.type}, which a layout cannot hold: "
        "it takes numbers, text, truth values, dates, times, and lists, structs and maps of them"
    )
