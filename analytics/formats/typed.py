"""Giving types to the text of delimited files, for readers that want a schema."""

import pyarrow as pa
import pyarrow.compute as pc

from analytics.errors import FormatError, shown
from analytics.formats.source import Source, find_column
from analytics.formats.spelling import Spelling, as_timestamps, strays
from analytics.formats.writing import as_text

_BOOLEANS = pa.array(["true", "false"])


def infer_schema(source: Source) -> pa.Schema:
    """From the first few megabytes, which this reads. Parquet states its own."""
    if (stated := source.schema) is not None:
        return stated
    first = next((batch for batch in source.batches() if batch.num_rows), None)
    if first is None:
        return pa.schema([(name, pa.string()) for name in source.columns if name])
    return schema_of(first, source.spelling)


def schema_of(batch: pa.RecordBatch | pa.Table, spelling: Spelling) -> pa.Schema:
    names = filter(None, batch.schema.names)
    return pa.schema([(n, _type_of(find_column(batch, n), n, spelling)) for n in names])


def convert(batch: pa.RecordBatch, schema: pa.Schema, spelling: Spelling) -> pa.RecordBatch:
    """The batch in `schema`. An absent column is null; a value that does not fit is an error."""
    columns = [_convert(batch, field.name, field.type, spelling) for field in schema]
    return pa.RecordBatch.from_arrays(columns, schema=schema) if columns else batch.select([])


def _type_of(column: pa.Array, name: str, spelling: Spelling) -> pa.DataType:
    if column.null_count == len(column):
        return pa.string()
    if column.type != pa.string():
        return column.type
    column = spelling.trimmed(column)
    if spelling.untyped:
        if pc.all(pc.is_in(pc.utf8_lower(column.drop_null()), _BOOLEANS)).as_py():
            return pa.bool_()
        if spelling.is_numeric(column, name):
            kind = spelling.numbers(column, name).type
            # Whole numbers too long for an integer are identifiers, which a float would damage.
            too_long = pc.any(pc.match_substring_regex(column, r"^[+-]?\d{19,}$")).as_py()
            return pa.string() if too_long and pa.types.is_floating(kind) else kind
    times = spelling.times(column, name)
    digits = pc.any(pc.ascii_is_decimal(column)).as_py()
    if digits or times.counts.null_count == len(column) or len(strays(column, times.counts)):
        return pa.string()
    kind = as_timestamps(times).type
    return kind if pa.types.is_date(kind) else pa.timestamp("us", kind.tz)


def _convert(batch: pa.RecordBatch, name: str, kind: pa.DataType, spelling: Spelling) -> pa.Array:
    column = find_column(batch, name)
    if column is None:
        return pa.nulls(batch.num_rows, kind)
    column = read = spelling.trimmed(column)
    if column.type == kind:
        return column
    if kind == pa.string():
        return as_text(column)
    is_time = pa.types.is_date(kind) or pa.types.is_timestamp(kind)
    if column.type == pa.string() and is_time:
        read = spelling.times(column, name).counts.cast(pa.timestamp("us"))
    elif column.type == pa.string() and pa.types.is_primitive(kind):
        read = spelling.numbers(column, name)
    misfits = strays(column, read)
    try:
        converted = read.cast(kind, safe=not pa.types.is_floating(kind))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
        raise FormatError(f"column {shown(name)} does not fit the type {kind}: {error}") from None
    if pa.types.is_date(kind) or pa.types.is_boolean(kind):  # These casts lose without a word.
        changed = column.filter(pc.not_equal(converted.cast(read.type), read))
        misfits = pa.concat_arrays([misfits, changed])
    if len(misfits):
        raise FormatError(f"column {shown(name)} holds {shown(misfits[0])}, which is not {kind}")
    return converted
