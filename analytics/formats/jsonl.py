"""JSON Lines: one object a line."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from analytics.errors import FormatError, shown
from analytics.formats.source import Source
from analytics.formats.spelling import Spelling
from analytics.formats.text import MAX_ROW_BYTES, Text
from analytics.options import ReadOptions

MAX_COLUMNS = 10_000
_MAX_BRACKETS = 500  # Arrow recurses on nesting, so lines with more go to Python, which checks.


class JsonSource(Source):
    format = "jsonl"

    def __init__(self, text: Text, options: ReadOptions) -> None:
        self.text = text
        self.gzipped = text.gzipped
        self.columns = []
        self.spelling = Spelling(options)
        self._line = 1

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        rest = b""
        for block in self.text.lines():
            lines, newline, rest = (rest + block).rpartition(b"\n")
            if len(rest) > MAX_ROW_BYTES:
                raise FormatError(f"line {self._line} is over {MAX_ROW_BYTES >> 20} MiB")
            yield from self._parse(lines + newline)

    def _parse(self, lines: bytes) -> Iterator[pa.RecordBatch]:
        if lines.strip():
            table = _read_uniform(lines)
            if table is None:
                table = _table_of(list(self._objects(lines)))
            self.columns = list(dict.fromkeys(self.columns + table.column_names))
            _check_width(len(self.columns))
            yield from table.to_batches()
        self._line += lines.count(b"\n")

    def _objects(self, lines: bytes) -> Iterator[dict[str, Any]]:
        for number, line in enumerate(lines.splitlines(), self._line):
            if not line.strip():
                continue
            try:
                value = json.loads(line, object_pairs_hook=_without_repeats)
                if not isinstance(value, dict):
                    raise ValueError("it is another kind of value")
                json.dumps(value, ensure_ascii=False).encode()  # Refuses half a surrogate pair.
            except (ValueError, RecursionError) as error:
                if not self.skip_bad_rows:
                    reason = error.msg if isinstance(error, json.JSONDecodeError) else error
                    raise FormatError(
                        f"line {number} is not one JSON object ({reason}): "
                        f"{shown(line.decode())}. Mend it, or see scan's --skip-bad-rows"
                    ) from None
                self.bad_rows += 1
            else:
                yield value


def _read_uniform(lines: bytes) -> pa.Table | None:
    """Arrow's reading, or None if a line is malformed or a column changes type."""
    outline = lines.translate(None, bytes(set(range(256)) - set(b"[{\n")))
    if max(map(len, outline.split(b"\n"))) > _MAX_BRACKETS:
        return None
    if not lines.lstrip().startswith(b"{"):
        return None
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(lines) + 1)
    try:
        table = pyarrow.json.read_json(pa.BufferReader(lines), reading)
        # Arrow turns text that looks like a time into one, and forgets its zone.
        schema = pa.schema(_times_as_text(pa.struct(table.schema)))
        if schema != table.schema:
            parsing = pyarrow.json.ParseOptions(explicit_schema=schema)
            table = pyarrow.json.read_json(pa.BufferReader(lines), reading, parsing)
        table.validate(full=True)
    except pa.ArrowException:
        return None
    return None if any(map(_may_be_rounded, table.columns)) else table


def _may_be_rounded(column: pa.ChunkedArray) -> bool:
    """Arrow makes a float of a whole number that is too long, or that has floats beside it."""
    return pa.types.is_floating(column.type) and bool(
        pc.any(pc.greater_equal(pc.abs(column), 2.0**53)).as_py()
    )


def _times_as_text(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _times_as_text(field.type)) for field in kind])
    if pa.types.is_list(kind):
        return pa.list_(_times_as_text(kind.value_type))
    return pa.string() if pa.types.is_timestamp(kind) else kind


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    value = dict(pairs)
    if len(value) < len(pairs):
        raise ValueError("it gives one name twice")
    return value


def _check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise FormatError(f"the objects have more than {MAX_COLUMNS:,} different names")


def _table_of(objects: list[dict[str, Any]]) -> pa.Table:
    names = dict.fromkeys(name for value in objects for name in value)
    _check_width(len(names))
    return pa.table({name: _column_of([value.get(name) for value in objects]) for name in names})


def _column_of(values: list[Any]) -> pa.Array:
    """Values of several types become text, which can still be read as numbers or times."""
    kinds = {type(value) for value in values if value is not None}
    if len(kinds) <= 1 or kinds == {int, float}:
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            pass
    texts = [v if v is None or isinstance(v, str) else json.dumps(v) for v in values]
    return pa.array(texts, pa.string())
