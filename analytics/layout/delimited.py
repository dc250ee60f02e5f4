"""Delimited records as a table and back: all text, or with the types of a Parquet source."""

import codecs
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.csv

from analytics.layout.manifest import Shape


def read_delimited(data: bytes | memoryview, shape: Shape) -> pa.Table:
    """Raises ArrowInvalid on a row of the wrong width."""
    labels = [str(index) for index in range(len(shape.names))]
    kinds = [pa.string()] * len(labels)
    if shape.schema:
        kinds = pa.ipc.read_schema(pa.py_buffer(shape.schema)).types
    if not data:
        return pa.table([pa.array([], kind) for kind in kinds], names=list(shape.names))
    # Arrow drops a byte-order mark at the very start, where here it is part of a value.
    marked = data[:3] == codecs.BOM_UTF8
    table = pyarrow.csv.read_csv(
        pa.BufferReader(b"\n" + data if marked else data),
        pyarrow.csv.ReadOptions(
            column_names=labels, use_threads=False, block_size=len(data) + 2, skip_rows=int(marked)
        ),
        pyarrow.csv.ParseOptions(
            delimiter=chr(shape.framing.delimiter),
            newlines_in_values=True,
            ignore_empty_lines=False,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict(zip(labels, map(_field_type, kinds), strict=True)),
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=not shape.schema,
            check_utf8=False,
        ),
    )
    columns = [_from_field(*pair) for pair in zip(table.columns, kinds, strict=True)]
    return pa.table(columns, names=list(shape.names))


def write_delimited(table: pa.Table) -> bytes:
    """Text is always quoted, which tells an empty string from a null."""
    table = pa.table(list(map(_to_field, table.columns)), names=table.column_names)
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(table, sink, pyarrow.csv.WriteOptions(include_header=False))
    return bytes(sink.getvalue())


def _field_type(kind: pa.DataType) -> pa.DataType:
    return pa.string() if pa.types.is_nested(kind) else kind


def _to_field(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Lists and structs are written as JSON. Arrow has no kernel for that, so they are slower."""
    if not pa.types.is_nested(column.type):
        return column
    found = column.cast(_json_type(column.type)).to_pylist()
    return pa.array([v if v is None else msgspec.json.encode(v) for v in found], pa.string())


def _from_field(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    if not pa.types.is_nested(kind):
        return column
    decoder = msgspec.json.Decoder(list[tuple[Any, Any]] if pa.types.is_map(kind) else Any)
    found = [text and decoder.decode(text) for text in column.to_pylist()]
    return _cast(pa.array(found, _json_type(kind)), kind)


def _cast(found: pa.Array, kind: pa.DataType) -> pa.Array:
    """Arrow's own cast would try to parse the empty text that lies beneath a null struct."""
    if pa.types.is_struct(kind):
        fields = [_cast(each, f.type) for each, f in zip(found.flatten(), kind, strict=True)]
        return pa.StructArray.from_arrays(fields, fields=list(kind), mask=found.is_null())
    if pa.types.is_list(found.type):
        items = _cast(found.values, kind.value_type)
        found = pa.ListArray.from_arrays(found.offsets, items, mask=found.is_null())
    return found.cast(kind)


def _json_type(kind: pa.DataType) -> pa.DataType:
    """The type with text in place of whatever JSON would not keep exactly."""
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _json_type(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(_json_type(kind.key_type), _json_type(kind.item_type))
    if isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        return pa.list_(_json_type(kind.value_type))
    return kind if pa.types.is_integer(kind) or pa.types.is_boolean(kind) else pa.string()
