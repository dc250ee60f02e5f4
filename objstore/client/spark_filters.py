"""Spark's pushed filters as a `where` condition."""

import math
from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from analytics.errors import PredicateError
from analytics.predicates import parse

_OPERATORS = {
    "EqualTo": "=",
    "GreaterThan": ">",
    "GreaterThanOrEqual": ">=",
    "LessThan": "<",
    "LessThanOrEqual": "<=",
}
_MOST_CHARACTERS = 4000  # It travels in a URL, where a character may take three or more bytes.


class _NotPushable(Exception):
    pass


def to_sql(filters: Iterable[Any]) -> str:
    """The conjunction of those filters that the store can use. Leaving one out only skips less."""
    where = ""
    for each in filters:
        try:
            longer = f"{where} AND {_condition(each)}" if where else _condition(each)
            if len(longer) <= _MOST_CHARACTERS:
                parse(longer)
                where = longer
        except (_NotPushable, PredicateError):
            continue
    return where


def _condition(pushed: Any) -> str:
    kind = type(pushed).__name__
    if kind == "Not":
        return f"NOT ({_condition(pushed.child)})"
    # The store gives these names a meaning of its own.
    if len(pushed.attribute) != 1 or pushed.attribute[0].lower().startswith(("_", "meta.", "tag.")):
        raise _NotPushable
    column = _quoted(pushed.attribute[0], '"')
    if kind in _OPERATORS:
        return f"{column} {_OPERATORS[kind]} {_literal(pushed.value)}"
    if kind in ("IsNull", "IsNotNull"):
        return f"{column} IS {'NOT ' * (kind == 'IsNotNull')}NULL"
    if kind == "In":
        return f"{column} IN ({', '.join(map(_literal, pushed.value))})"
    if kind == "StringStartsWith" and not set(pushed.value) & set("%_\\"):
        return f"{column} LIKE {_literal(pushed.value + '%')}"
    raise _NotPushable


def _literal(value: object) -> str:
    if isinstance(value, str) and "\\" not in value:
        return _quoted(value, "'")
    if isinstance(value, datetime):
        return f"{'TIMESTAMPTZ' if value.tzinfo else 'TIMESTAMP'} '{value.isoformat(' ')}'"
    if isinstance(value, date):
        return f"DATE '{value}'"
    if isinstance(value, int | float | Decimal) and math.isfinite(value):
        return str(value)
    raise _NotPushable


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace(mark, mark * 2) + mark
