"""Arrow tables as files."""

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from analytics.errors import FormatError, shown

_JSON = msgspec.json.Encoder(enc_hook=str, decimal_format="number")


def encode(table: pa.Table, format: str, *, header: bool = True) -> bytes:
    """A whole file of csv, tsv, jsonl or parquet. Text is UTF-8, quoted only where it must be."""
    if format == "parquet":
        sink = pa.BufferOutputStream()
        pyarrow.parquet.write_table(table, sink, compression="zstd")
        return bytes(sink.getvalue())
    if format == "jsonl":
        return _json_lines(table)
    delimiter = "\t" if format == "tsv" else ","
    pieces = [_lines([pa.array([name]) for name in table.column_names], delimiter)] * header
    return b"".join(pieces + [_lines(batch.columns, delimiter) for batch in table.to_batches()])


def as_text(column: pa.Array) -> pa.Array:
    """Nested values become JSON, and bytes that are not UTF-8 become base64."""
    try:
        return column.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        texts = (v if v is None else _JSON.encode(v).decode() for v in column.to_pylist())
        return pa.array([text and text.strip('"') for text in texts], pa.string())


def _json_lines(table: pa.Table) -> bytes:
    names = table.column_names
    if repeated := [name for name in names if names.count(name) > 1]:
        raise FormatError(f"JSON cannot hold two columns named {shown(repeated[0])}")
    rows = zip(*map(_python_values, table.columns), strict=True)
    return _JSON.encode_lines(dict(zip(names, row, strict=True)) for row in rows)


def _python_values(column: pa.ChunkedArray) -> list[object]:
    try:
        return list(column.to_pylist())
    except (ValueError, OverflowError):  # Times that are too fine or too far for Python's.
        return list(column.cast(pa.string()).to_pylist())


def _lines(columns: list[pa.Array], delimiter: str) -> bytes:
    # Arrow's own writer quotes every string or none, and delimited sources are all strings.
    if not columns or not len(columns[0]):
        return b""
    fields = [_quoted(as_text(column), delimiter).fill_null("") for column in columns]
    rows = pc.binary_join_element_wise(*fields, delimiter)
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")
    return bytes(whole[0].as_buffer()) + b"\n"


def _quoted(text: pa.Array, delimiter: str) -> pa.Array:
    characters = bytes(text.buffers()[2] or b"")
    if not any(special in characters for special in f'"\r\n{delimiter}'.encode()):
        return text
    needs = pc.match_substring_regex(text, f'["\r\n{delimiter}]')
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(needs, quoted, text)
