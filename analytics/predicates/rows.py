"""Which rows satisfy a condition, by Arrow kernels.

Where engines differ this follows DuckDB with its time zone set to UTC: NaN is above every number.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import cache, reduce
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from analytics.errors import FormatError, shown
from analytics.formats.numbers import as_floats
from analytics.formats.source import find_column
from analytics.formats.spelling import Spelling, strays
from analytics.formats.times import Times
from analytics.formats.writing import as_text
from analytics.geometry import distance_km
from analytics.plugins import registered
from analytics.predicates.parser import FILTERS
from analytics.predicates.tree import (
    And,
    Call,
    Compare,
    IsNull,
    Like,
    Near,
    Or,
    Predicate,
    Value,
    is_label,
)
from analytics.scalars import TRUTH_WORDS, Moment, read_moment, read_number

_KERNELS = {
    "=": pc.equal,
    "!=": pc.not_equal,
    "<": pc.less,
    "<=": pc.less_equal,
    ">": pc.greater,
    ">=": pc.greater_equal,
}


class Filter(Protocol):
    """A function for conditions, registered under the entry point group `objstore.filters`."""

    def rows(self, columns: list[pa.Array], arguments: tuple[Value, ...]) -> pa.Array:
        """True, false or null for each row."""


def matches(
    predicate: Predicate,
    batch: pa.RecordBatch | pa.Table,
    spelling: Spelling | None = None,
    constants: Mapping[str, object] | None = None,
    *,
    lenient: bool = False,
) -> pa.Array:
    """A boolean for each row, never null. A column that the batch lacks is null.

    `constants` gives columns by folded name that are the same for every row, such as partition
    keys. Comparing "abc" with a number raises FormatError, unless `lenient` makes it null.
    """
    rows = _Rows(batch, spelling or Spelling(), constants or {}, lenient)
    try:
        return rows.test(predicate)
    finally:
        vars(rows).clear()  # Its caches refer back to it, and would keep the batch in memory.


class _Rows:
    def __init__(
        self,
        batch: pa.RecordBatch | pa.Table,
        spelling: Spelling,
        constants: Mapping[str, object],
        lenient: bool,
    ) -> None:
        self.batch, self.spelling, self.constants = batch, spelling, constants
        self.lenient = lenient
        # A long IN asks the same of a column for each of its values.
        self.column, self.numbers = cache(self._column), cache(self._numbers)
        self.times, self.is_numeric = cache(self._times), cache(self._is_numeric)

    def test(self, node: Predicate) -> pa.Array:
        if isinstance(node, And | Or):
            every = isinstance(node, And)
            start = pa.repeat(every, self.batch.num_rows)
            return reduce(pc.and_ if every else pc.or_, map(self.test, node.parts), start)
        if isinstance(node, Compare):
            each = (self.compare(node.column, node.op, value) for value in node.values)
            return reduce(pc.or_ if node.op == "=" else pc.and_, each).fill_null(False)
        if isinstance(node, Near):
            return self.near(node).fill_null(False)
        if isinstance(node, IsNull):
            found = self.missing(node.column)
        elif isinstance(node, Like):
            pattern = node.pattern.replace("\\", "\\\\")
            found = pc.match_like(as_text(self.column(node.column)), pattern)
        else:
            found = self.call(node)
        return (pc.invert(found) if node.negated else found).fill_null(False)

    def _column(self, name: str) -> pa.Array:
        if name in self.constants:
            return pa.repeat(self.constants[name], self.batch.num_rows)
        found = find_column(self.batch, name)
        return pa.nulls(self.batch.num_rows) if found is None else self.spelling.trimmed(found)

    def spelling_of(self, name: str) -> Spelling:
        if name not in self.constants:
            return self.spelling
        return Spelling(untyped=not is_label(name))

    def _numbers(self, name: str) -> pa.Array:
        return self.spelling_of(name).amounts(self.column(name), name)

    def _times(self, name: str) -> Times:
        return self.spelling_of(name).times(self.column(name), name)

    def whole(self, name: str, reading: pa.Array, what: str) -> pa.Array:
        """`reading`, provided that it leaves out no value."""
        if not self.lenient and len(unread := strays(self.column(name), reading)):
            raise FormatError(
                f"column {shown(name)} holds {shown(unread[0])}, which is not {what}: mend it, "
                "or pass over such rows with scan's --skip-bad-rows"
            )
        return reading

    def _is_numeric(self, name: str) -> bool:
        """Whether an engine would type this column as numbers."""
        column = self.column(name)
        if not pa.types.is_string(column.type):
            return True
        spelling = self.spelling_of(name)
        if name in self.constants:  # Engines read the partition key month=01 as a number.
            return spelling.untyped and read_number(str(self.constants[name])) is not None
        return spelling.untyped and spelling.is_numeric(column, name)

    def missing(self, name: str) -> pa.Array:
        column = self.column(name)
        with suppress(FormatError):
            if column.type == pa.string() and self.is_numeric(name):
                return self.numbers(name).is_null()  # Among numbers, NA is a null.
        return column.is_null()

    def compare(self, name: str, op: str, value: Value) -> pa.Array:
        if isinstance(value, Decimal):
            return _compare_numbers(self.whole(name, self.numbers(name), "a number"), op, value)
        if isinstance(value, Moment):
            self.whole(name, self.times(name).counts, "a date")
            return _compare_times(self.times(name), op, value)
        column = self.column(name)
        if (moment := read_moment(value)) and not is_label(name):
            by_time = _compare_times(self.times(name), op, moment)
            # Text such as 2026-01 sorts among dates as it should. 15 janv. 2026 does not.
            sortable = pc.match_substring_regex(as_text(column), r"^\d{4}-")
            self.whole(name, pc.coalesce(by_time, pc.if_else(sortable, True, None)), "a date")
            column = pc.if_else(sortable, as_text(column), None)
            return pc.coalesce(by_time, _KERNELS[op](column, value))
        number = TRUTH_WORDS.get(value.lower()) if column.type == pa.bool_() else read_number(value)
        if number is not None and self.is_numeric(name):
            return self.compare(name, op, Decimal(number))
        if pa.types.is_temporal(column.type) and not pa.types.is_time(column.type):
            raise FormatError(
                f"column {shown(name)} holds times: write {shown(value)} as 2026-01-31"
            )
        return _KERNELS[op](as_text(column), value)

    def near(self, term: Near) -> pa.Array:
        north, east = (self.whole(n, self.numbers(n), "a number") for n in term.columns)
        distances = distance_km(as_floats(north), as_floats(east), term.latitude, term.longitude)
        unknown = pc.or_(north.is_null(), east.is_null()).to_numpy(zero_copy_only=False)
        return _compare_numbers(
            pa.array(distances, mask=unknown), term.op, Decimal(term.kilometres)
        )

    def call(self, term: Call) -> pa.Array:
        plugin: Callable[[], Filter] = registered(FILTERS)[term.name]
        return plugin().rows([self.column(name) for name in term.columns], term.arguments)


def _compare_times(times: Times, op: str, moment: Moment) -> pa.Array:
    return _compare_integers(times.counts, op, Fraction(moment.nanos, times.unit_nanos))


def _compare_numbers(numbers: pa.Array, op: str, value: Decimal) -> pa.Array:
    if pa.types.is_integer(numbers.type):
        return _compare_integers(numbers, op, Fraction(value))
    if pa.types.is_decimal(numbers.type):
        try:
            return _KERNELS[op](numbers, pa.scalar(Decimal(format(value, "f"))))
        except pa.ArrowInvalid:  # Together they need more digits than a decimal has.
            numbers = numbers.cast(pa.string()).cast(pa.float64())
    found = _KERNELS[op](numbers, pa.scalar(float(value)).cast(numbers.type))
    return pc.or_(found, pc.is_nan(numbers)) if op in (">", ">=") else found


def _compare_integers(integers: pa.Array, op: str, value: Fraction) -> pa.Array:
    """Exact, where Arrow would round both sides to floats."""
    bound = math.ceil(value) if op in ("<", ">=") else math.floor(value)
    limits = np.iinfo(str(integers.type))
    if limits.min <= bound <= limits.max and (bound == value or op not in ("=", "!=")):
        return _KERNELS[op](integers, pa.scalar(bound, integers.type))
    always = op == "!=" or (op != "=" and (bound > limits.max) == (op in ("<", "<=")))
    return pc.if_else(integers.is_valid(), always, pa.scalar(None, pa.bool_()))
