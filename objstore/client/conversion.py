"""Types for the columns of text files, and any file's rows in a given schema."""

import pyarrow as pa
import pyarrow.compute as pc

from analytics.errors import FormatError, shown
from analytics.formats import Source, Spelling
from analytics.formats.parquet import ParquetSource
from analytics.formats.source import position_of
from analytics.formats.spelling import as_timestamps, strays
from analytics.formats.writing import as_text

_TRUTH_WORDS = pa.array(["true", "false"])


def infer_schema(source: Source) -> pa.Schema:
    """Parquet's own, and for other formats what fits the first few megabytes."""
    if isinstance(source, ParquetSource):
        return pa.schema((field.name, field.type) for field in source.file.schema_arrow)
    batch = next(source.batches(), None)
    if batch is None:
        return pa.schema((name, pa.string()) for name in source.columns if name)
    return pa.schema(
        (name, _type_of(source.spelling.trimmed(column), name, source.spelling))
        for name, column in zip(batch.schema.names, batch.columns, strict=True)
        if name or column.null_count < len(column)
    )


def convert(batch: pa.RecordBatch, schema: pa.Schema, spelling: Spelling) -> pa.RecordBatch:
    """Columns are matched whatever their letter case, and one that is absent is all nulls."""
    columns = []
    for field in schema:
        index = position_of(batch.schema.names, field.name)
        found = pa.nulls(batch.num_rows, field.type) if index is None else batch.column(index)
        try:
            columns.append(_as(spelling.trimmed(found), field, spelling))
        except pa.ArrowException as error:
            raise _misfit(field, str(error)) from None
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def _type_of(column: pa.Array, name: str, spelling: Spelling) -> pa.DataType:
    if column.null_count == len(column):
        return pa.string()
    if not spelling.untyped:
        return column.type
    if pc.any(pc.match_substring_regex(column, r"^0\d+$")).as_py():
        return pa.string()  # A code, such as a postcode: as a number it would lose its zeros.
    if pc.all(pc.is_in(pc.utf8_lower(column.drop_null()), _TRUTH_WORDS)).as_py():
        return pa.bool_()
    numbers = spelling.numbers(column, name)
    if numbers.null_count < len(column) and not len(strays(column, numbers)):
        return numbers.type
    times = spelling.times(column, name)
    if times.counts.null_count < len(column) and not len(strays(column, times.counts)):
        kind = as_timestamps(times).type
        return kind if pa.types.is_date(kind) else pa.timestamp("us", kind.tz)
    return pa.string()


def _as(column: pa.Array, field: pa.Field, spelling: Spelling) -> pa.Array:
    kind = field.type
    if column.type == kind:
        return column
    if pa.types.is_string(kind):
        return as_text(column)
    if not pa.types.is_string(column.type):
        return column.cast(kind)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        reading = spelling.numbers(column, field.name)
    elif pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        reading = spelling.times(column, field.name).counts.cast(pa.timestamp("us"))
    else:
        return column.cast(kind)
    if len(unread := strays(column, reading)):
        raise _misfit(field, f"it holds {shown(unread[0].as_py())}")
    converted = reading.cast(kind, safe=not pa.types.is_floating(kind))
    if pa.types.is_date(kind) and not converted.cast(reading.type).equals(reading):
        raise _misfit(field, "it holds times of day")
    return converted


def _misfit(field: pa.Field, why: str) -> FormatError:
    return FormatError(f"column {shown(field.name)} is not all {field.type} ({why}): give a schema")
