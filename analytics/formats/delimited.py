"""CSV and TSV."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.csv

from analytics.errors import FormatError, shown
from analytics.formats.dialect import sniff
from analytics.formats.source import Source
from analytics.formats.spelling import Spelling
from analytics.formats.text import MAX_ROW_BYTES, Text
from analytics.options import ReadOptions


class DelimitedSource(Source):
    def __init__(self, text: Text, name: str, options: ReadOptions) -> None:
        self.text = text
        self.dialect = sniff(text.head, text.whole, name, options)
        self.format = "tsv" if self.dialect.delimiter == "\t" else "csv"
        self.gzipped = text.gzipped
        self.columns = list(self.dialect.names)
        self.spelling = Spelling(
            options,
            untyped=True,
            usual_decimal=self.dialect.decimal,
            padded=self.dialect.padded,
            width=len(self.columns),
        )
        self._line = 1 + self.dialect.preamble.count("\n")

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        wanted = set(self.having(columns))
        positions = [index for index, name in enumerate(self.columns) if name in wanted]
        rest = b""
        for block in self.text.lines(len(self.dialect.preamble)):
            rest += block
            end = _likely_row_end(rest)
            table = self._parse(rest[:end], positions) if end else None
            if table is not None:
                rest = rest[end:]
                yield from table.to_batches()
            elif len(rest) > MAX_ROW_BYTES:
                raise FormatError(
                    f"a row at or after line {self._line} is over {MAX_ROW_BYTES >> 20} MiB, "
                    "or has a quote that never closes"
                )
        if rest:
            table = self._parse(rest, positions)
            if table is None:
                raise FormatError(f"a quote at or after line {self._line} never closes")
            yield from table.to_batches()

    def _parse(self, rows: bytes, positions: list[int]) -> pa.Table | None:
        """None when `rows` ends inside quotes, which Arrow would accept without a word."""
        # A last row of the wrong width is reported as malformed only if no quote swallowed it.
        sentinel = "\0" + self.dialect.delimiter * len(self.columns)
        malformed: list[pyarrow.csv.InvalidRow] = []

        def note(row: pyarrow.csv.InvalidRow) -> str:
            if row.text.replace(self.dialect.delimiter, "").strip():
                malformed.append(row)
            return "skip"

        labels = [str(index) for index in range(len(self.columns))]
        data = rows + sentinel.encode() + b"\n"
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=labels, use_threads=False, block_size=len(data)),
            pyarrow.csv.ParseOptions(
                delimiter=self.dialect.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=len(labels) > 1,  # With one column, an empty line is a null.
                invalid_row_handler=note,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(labels, pa.string()),
                include_columns=[labels[index] for index in positions],
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        if not malformed or malformed.pop().text != sentinel:
            return None
        if malformed and not self.skip_bad_rows:
            raise self._refusal(rows, malformed[0])
        self.bad_rows += len(malformed)
        self._line += rows.count(b"\n")
        return table.rename_columns([self.columns[index] for index in positions])

    def _refusal(self, rows: bytes, row: pyarrow.csv.InvalidRow) -> FormatError:
        text, lined = row.text.encode(), b"\n" + rows
        found = [at for end in (b"\n", b"\r") if (at := lined.find(b"\n" + text + end)) >= 0]
        line = self._line + rows.count(b"\n", 0, min(found, default=0))
        return FormatError(
            f"line {line} has {row.actual_columns} fields where the header has "
            f"{row.expected_columns}: {shown(row.text)}. Mend it, or see --delimiter, "
            "--skip-lines and scan's --skip-bad-rows"
        )


def _likely_row_end(data: bytes) -> int:
    """Just past the last line end with an even number of quotes before it, if one is near."""
    last = end = (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, -1) + 1)
    quotes = data.count(b'"', 0, end)
    for _ in range(1000):
        if quotes % 2 == 0:
            break
        earlier = data.rfind(b"\n", 0, end - 1) + 1
        quotes -= data.count(b'"', earlier, end)
        end = earlier
    return end if end and quotes % 2 == 0 else last
