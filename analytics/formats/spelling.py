"""How one file spells numbers and times."""

from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from analytics.errors import FormatError
from analytics.formats.numbers import EITHER_MARK, cast_plain, plain_numbers, without_accounting
from analytics.formats.times import Times, read_times, typed_times
from analytics.options import DETECT, ReadOptions
from analytics.scalars import NULL_WORDS

_NULL_WORDS = pa.array(NULL_WORDS)


@dataclass
class Spelling:
    """Reads columns as numbers or times. What is neither becomes null: see `strays`.

    A method raises FormatError when the text has two readings, naming the option that settles it.
    """

    options: ReadOptions = DETECT
    untyped: bool = False  # The format has no types, so text may be meant as a number.
    usual_decimal: str = "."  # The mark of the file's other numbers; "" when there is no telling.
    padded: bool = False  # Spaces around a field are not part of it.
    width: int = 0  # How many columns a delimited file has.
    _orders: dict[str, str] = field(default_factory=dict)  # What earlier batches proved.

    def numbers(self, column: pa.Array, name: str) -> pa.Array:
        """An integer, float or decimal array. Truth values count as 0 and 1."""
        kind = column.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            return column
        if pa.types.is_boolean(kind):
            return column.cast(pa.int64())
        if not pa.types.is_string(kind):
            return pa.nulls(len(column), pa.int64())
        plain = cast_plain(column)
        sure_of_point = (self.options.decimal or self.usual_decimal) == "."
        if plain is not None and (sure_of_point or pa.types.is_integer(plain.type)):
            return plain
        return cast_plain(self._plain_numbers(column, name))

    def amounts(self, column: pa.Array, name: str) -> pa.Array:
        """`numbers`, and also sums of money such as `$1,234.50` and `(3.25)`.

        Only for a condition that asks for a number. To type a column so would lose its currency.
        """
        numbers = self.numbers(column, name)
        if column.type != pa.string() or not len(strays(column, numbers)):
            return numbers
        unread = pc.if_else(numbers.is_null(), column, None)
        money = self.numbers(without_accounting(unread), name)
        if money.null_count == len(money):
            return numbers
        return pc.coalesce(*(each.cast(pa.float64(), safe=False) for each in (numbers, money)))

    def times(self, column: pa.Array, name: str) -> Times:
        if not pa.types.is_string(column.type):
            return typed_times(column) or Times(pa.nulls(len(column), pa.int64()))
        times = read_times(column, name, self.options.date_order or self._orders.get(name, ""))
        self._orders[name] = times.order
        return times

    def is_numeric(self, text: pa.Array, name: str) -> bool:
        """Whether engines would type the text as numbers. Leading zeros mark it as codes."""
        if not _has(text.drop_null()[:64], r"^\s*[-+\x{2212}]?[.,]?\d") or _has(text, r"^\s*0\d"):
            return False
        return not len(strays(text, self.numbers(text, name)))

    def tidy(self, batch: pa.RecordBatch, *, unclear_dates: bool = False) -> pa.RecordBatch:
        """Delimited text as a clean file would have it: no blank rows or padding, and numbers and
        dates in their standard spelling. `unclear_dates` lets 01/02/2026 stay as it is."""
        if not self.untyped:
            return batch
        batch = self.without_blank_rows(batch)
        named = zip(batch.schema.names, batch.columns, strict=True)
        kept = [(name, column) for name, column in named if name or column.null_count < len(column)]
        columns = [self.tidy_column(text, name, unclear_dates=unclear_dates) for name, text in kept]
        return pa.RecordBatch.from_arrays(columns, [name for name, _ in kept])

    def tidy_column(self, column: pa.Array, name: str, *, unclear_dates: bool = False) -> pa.Array:
        if not self.untyped:
            return column
        return self._tidy_dates(self._tidy_numbers(self.trimmed(column), name), name, unclear_dates)

    def without_blank_rows(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Drops the rows of bare delimiters that spreadsheets leave, given all of the columns."""
        if self.width < 2 or batch.num_columns != self.width:
            return batch
        if not all(column.null_count for column in batch.columns):
            return batch
        return batch.filter(pc.coalesce(*batch.columns).is_valid())

    def trimmed(self, column: pa.Array) -> pa.Array:
        if not self.padded or not pa.types.is_string(column.type):
            return column
        column = pc.utf8_trim_whitespace(column)
        return pc.if_else(pc.equal(column, ""), None, column)

    def _plain_numbers(self, text: pa.Array, name: str) -> pa.Array:
        return plain_numbers(text, name, self.options.decimal, self.usual_decimal)

    def _tidy_numbers(self, text: pa.Array, name: str) -> pa.Array:
        # Where points are decimal, "1,2" is as likely a list. And 10.100.200.250 is no number.
        if (self.options.decimal or self.usual_decimal) == ".":
            return text
        if not _has(text, rf"\d,\d|{EITHER_MARK}") or _has(text, r"^\pL{5}"):
            return text
        plain = self._plain_numbers(text, name)
        return text if len(strays(text, plain)) else pc.coalesce(plain, text)

    def _tidy_dates(self, text: pa.Array, name: str, unclear_dates: bool) -> pa.Array:
        # A date has a four-digit year or slashes, which version numbers such as 1.2.10 lack.
        sample = text.drop_null()[:64]
        dated = r"\w[-/. ]+\w+[-/., ]+\d{4}|\d{4}[-/.]\w+[-/.]\d|\d/\d+/\d|\d-\pL{3}-\d"
        if not _has(sample, dated) or _has(sample, r"^\d{4}-\d\d-\d\d"):
            return text
        try:
            times = self.times(text, name)
        except FormatError:
            if unclear_dates:
                return text
            raise
        if len(strays(text, times.counts)) or (times.naive and times.zoned) or times.rounded:
            return text
        return pc.coalesce(as_timestamps(times).cast(pa.string()), text)


def null_words(text: pa.Array) -> pa.Array:
    """Which values are words such as NA, that stand for a missing number or time."""
    return pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(text)), _NULL_WORDS)


def strays(column: pa.Array, reading: pa.Array) -> pa.Array:
    """The values of `column` that `reading` could not read, other than words for null."""
    if reading.null_count == column.null_count:
        return column[:0]
    unread = column.filter(pc.and_(column.is_valid(), reading.is_null()))
    return unread.filter(pc.invert(null_words(unread))) if unread.type == pa.string() else unread


def as_timestamps(times: Times) -> pa.Array:
    """Times read from text, as the narrowest Arrow type that holds them."""
    stamps = times.counts.cast(pa.timestamp("us", "UTC" if times.zoned else None))
    days = stamps.cast(pa.date32(), safe=False)
    if times.dates and not times.zoned and days.cast(stamps.type).equals(stamps):
        return days
    try:
        return stamps.cast(pa.timestamp("s", stamps.type.tz))
    except pa.ArrowInvalid:
        return stamps


def _has(text: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())
