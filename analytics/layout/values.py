"""The values in records, one row of a table for each record that is well formed."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace
from numpy.typing import NDArray

from analytics.errors import FormatError
from analytics.formats import Spelling, find_column, open_source
from analytics.formats.combining import joined
from analytics.formats.delimited import DelimitedSource
from analytics.formats.jsonl import JsonSource
from analytics.layout import records as cutting
from analytics.layout.delimited import read_delimited, write_delimited
from analytics.layout.manifest import Framing, LayoutError, Shape
from analytics.layout.varints import Integers
from analytics.options import ReadOptions

_UNITS = {"utf-16-le": "<u2", "utf-16-be": ">u2", "utf-32-le": "<u4", "utf-32-be": ">u4"}
_JSON_LINES = ReadOptions(format="jsonl", encoding="utf-8")


@dataclass(frozen=True)
class Parsed:
    table: pa.Table
    positions: Integers  # The record that each row came from.
    malformed: int  # Records that are neither rows nor blank.
    spelling: Spelling

    def column(self, name: str) -> pa.Array:
        found = find_column(self.table, name)
        return pa.nulls(len(self.table)) if found is None else self.spelling.trimmed(found)


def shape_of(head: bytes, name: str, options: ReadOptions) -> Shape:
    """How a text file is written, from its first half megabyte or so."""
    source = open_source(head, name, options)
    assert isinstance(source, DelimitedSource | JsonSource)
    mark, encoding = source.text.mark, source.text.encoding
    if encoding not in _UNITS and '\r\n",'.encode(encoding) != b'\r\n",':
        raise LayoutError(f"text in {encoding} cannot be laid out: save it as UTF-8")
    breaks = 2 if "\r\n" in source.text.head else 1
    framing = Framing(_UNITS.get(encoding, "u1"), usual_breaks=breaks)
    options = replace(options, format=source.format, encoding=encoding)
    if isinstance(source, JsonSource):
        return Shape(source.format, framing, mark, (), options)
    dialect = source.dialect
    decimal = options.decimal or (dialect.decimal if dialect.delimiter == ";" else "")
    return Shape(
        source.format,
        replace(framing, delimiter=ord(dialect.delimiter), quote=ord('"')),
        mark + dialect.preamble.encode(encoding),
        dialect.names,
        replace(options, delimiter=dialect.delimiter, decimal=decimal),
        dialect.decimal,
        dialect.padded,
    )


def table_shape(schema: bytes) -> Shape:
    """Of the CSV that holds the rows of a Parquet file with this Arrow schema."""
    names = pa.ipc.read_schema(pa.py_buffer(schema)).names
    header = write_delimited(pa.table([[name] for name in names], names=names))
    options = ReadOptions(format="csv", encoding="utf-8")
    framing = Framing(delimiter=ord(","), quote=ord('"'))
    return Shape("csv", framing, header, tuple(names), options, origin="parquet", schema=schema)


def parse(records: pa.Array, breaks: Integers, shape: Shape) -> Parsed:
    """`records` and `breaks` are as `records.split` gives them."""
    records, sound = _as_utf8(records, breaks, shape)
    if shape.format == "jsonl":
        spelling = Spelling(shape.options)
        table, positions = _parse_objects(records, sound)
    else:
        spelling = Spelling(shape.options, not shape.schema, shape.usual_decimal, shape.padded)
        table, positions = _parse_delimited(records, sound, shape)
    unread = np.ones(len(records), bool)
    unread[positions] = False
    filled = pc.match_substring_regex(records.filter(unread), r"\S")
    return Parsed(table, positions, filled.true_count, spelling)


def _as_utf8(
    records: pa.Array, breaks: Integers, shape: Shape
) -> tuple[pa.Array, NDArray[np.bool_]]:
    """The records in UTF-8, and which of them were valid in their own encoding."""
    sound = np.ones(len(records), bool)
    if shape.options.encoding == "utf-8":
        with suppress(pa.ArrowInvalid):
            records.cast(pa.large_string())
            return records, sound
    data = cutting.joined(records)
    try:
        text, damaged = data.decode(shape.options.encoding), False
    except UnicodeDecodeError:
        text, damaged = data.decode(shape.options.encoding, "replace"), True
    if text.count("\n") + text.count("\r") != breaks.sum():
        raise LayoutError(f"the text is not valid {shape.options.encoding}: see --encoding")
    records = cutting.resplit(text.encode(), Framing(), breaks)
    if damaged:
        sound = ~_mask(pc.match_substring(records, "\ufffd"))
    return records, sound


def _parse_delimited(
    records: pa.Array, sound: NDArray[np.bool_], shape: Shape
) -> tuple[pa.Table, Integers]:
    framing = replace(shape.framing, unit="u1")
    if len(records) and cutting.is_open(cutting.joined(records[-1:]), framing):
        sound[-1] = False
    if sound.all():
        with suppress(pa.ArrowInvalid):
            table = read_delimited(cutting.view(records), shape)
            if len(table) == len(records):
                return table, np.arange(len(records))
    sound &= cutting.count_fields(records, framing) == len(shape.names)
    try:
        table = read_delimited(cutting.joined(records.filter(sound)), shape)
    except pa.ArrowInvalid as error:
        raise LayoutError(f"the rows cannot be parsed: {error}") from None
    if len(table) != sound.sum():
        raise LayoutError("the rows cannot be told apart: check the file's quotes and line ends")
    return table, np.flatnonzero(sound)


def _parse_objects(records: pa.Array, sound: NDArray[np.bool_]) -> tuple[pa.Table, Integers]:
    # No object can span lines that each start and end with a brace, so when there are as many
    # rows as lines, each line is one row.
    lines = pc.ascii_trim_whitespace(records.cast(pa.large_string()))
    sound &= _mask(pc.and_(pc.starts_with(lines, "{"), pc.ends_with(lines, "}")))
    parts = _objects_among(records, np.flatnonzero(sound))
    tables = [table for found, _ in parts for table in found]
    positions = np.concatenate([np.zeros(0, np.int64), *(at for _, at in parts)])
    return _unified(tables) if tables else pa.table({}), positions


def _objects_among(records: pa.Array, positions: Integers) -> list[tuple[list[pa.Table], Integers]]:
    """Halves the records until each part either parses or is one bad line."""
    if not len(positions):
        return []
    with suppress(FormatError):
        source = open_source(cutting.joined(records.take(positions)), "", _JSON_LINES)
        tables = [pa.Table.from_batches([batch]) for batch in source.batches()]
        if sum(map(len, tables)) == len(positions):
            return [(tables, positions)]
    halves = np.array_split(positions, 2) if len(positions) > 1 else []
    return [part for half in halves for part in _objects_among(records, half)]


def _unified(tables: list[pa.Table]) -> pa.Table:
    """One table, in which a column whose type changes along the way is text."""
    names = dict.fromkeys(name for table in tables for name in table.column_names)
    columns = {name: joined([_column_or_nulls(table, name) for table in tables]) for name in names}
    return pa.table(columns or {"": pa.nulls(sum(map(len, tables)))})


def _column_or_nulls(table: pa.Table, name: str) -> pa.Array:
    return table[name].combine_chunks() if name in table.column_names else pa.nulls(len(table))


def _mask(found: pa.Array) -> NDArray[np.bool_]:
    return np.array(found.to_numpy(zero_copy_only=False), bool)
