"""A column of text as numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from analytics.errors import FormatError, shown
from analytics.geometry import Floats
from analytics.scalars import NUMBER, TRUTH_WORDS

_PLAIN = rf"^(?:{NUMBER}|[+-]?(?i:inf|infinity|nan))$"
_SPACES = " '\u2019\u00a0\u202f"  # Besides the other mark, these may separate thousands.
EITHER_MARK = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # 1.234 or 1,234.
_ACCOUNTING = (
    (r"^(\D*?)\p{Sc}[\s\pZ]*", r"\1"),
    (r"[\s\pZ]*\p{Sc}(\D*)$", r"\1"),
    (r"^\s*\((.*\d)\)\s*$", r"-\1"),
    (r"^\s*(.*\d)-\s*$", r"-\1"),
)
_TRUTH_WORDS = pa.array(list(TRUTH_WORDS))
_TRUTH_VALUES = pa.array([str(value) for value in TRUTH_WORDS.values()])


def cast_plain(text: pa.Array) -> pa.Array | None:
    """The narrowest exact reading of text that is all plain numbers, else None."""
    for kind in (pa.int64(), pa.uint64(), pa.float64()):
        try:
            text[:16].cast(kind)  # A cast that fails is slow, so fail on a few.
            return text.cast(kind)
        except pa.ArrowInvalid:
            continue
    return None


def as_floats(numbers: pa.Array) -> Floats:
    """The nearest float to each number, and NaN for null."""
    if pa.types.is_decimal(numbers.type):
        numbers = numbers.cast(pa.string())  # The direct cast is not correctly rounded.
    return np.asarray(numbers.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def plain_numbers(text: pa.Array, name: str, told: str, usual: str) -> pa.Array:
    """Each number respelled as `1234.5`, and null for what is no number.

    `told` is the decimal mark by the user's word, `usual` the one that the rest of the file uses.
    """
    text = pc.replace_substring(pc.utf8_trim_whitespace(text), "\u2212", "-")
    readings = {mark: _respell(text, mark) for mark in told or ".,"}
    mark = told or _choose_mark(text, readings, name, usual)
    truths = _TRUTH_VALUES.take(pc.index_in(pc.utf8_lower(text), _TRUTH_WORDS))
    return pc.coalesce(pc.utf8_ltrim(readings[mark], "+"), truths)


def without_accounting(text: pa.Array) -> pa.Array:
    """Drops a currency sign, and puts the minus of `(3.25)` or `3.25-` in front."""
    for form, plain in _ACCOUNTING:
        text = pc.replace_substring_regex(text, form, plain)
    return text


def _respell(text: pa.Array, mark: str) -> pa.Array:
    other = "," if mark == "." else "."
    separator = f"[{other}{_SPACES}]"
    grouped = rf"^[+-]?[1-9]\d{{0,2}}(?:{separator}\d{{3}})+(?:[{mark}]\d*)?$"
    is_grouped = pc.match_substring_regex(text, grouped)
    if pc.any(is_grouped).as_py():
        text = pc.if_else(is_grouped, pc.replace_substring_regex(text, separator, ""), text)
    if mark == ",":
        text = pc.if_else(pc.match_substring(text, "."), None, pc.replace_substring(text, ",", "."))
    return pc.if_else(pc.match_substring_regex(text, _PLAIN), text, None)


def _choose_mark(text: pa.Array, readings: dict[str, pa.Array], name: str, usual: str) -> str:
    point, comma = readings["."], readings[","]
    doubtful = text.filter(pc.match_substring_regex(text, EITHER_MARK))
    only_point = pc.any(pc.and_(point.is_valid(), comma.is_null())).as_py()
    only_comma = pc.any(pc.and_(comma.is_valid(), point.is_null())).as_py()
    if only_point != only_comma:
        return "." if only_point else ","
    if not len(doubtful):
        return usual or "."
    # Where the file's other numbers make this mark a decimal one, that is believed. To drop a
    # mark as a separator of thousands takes more: an engine would read 1.234 as it stands.
    example = doubtful[0].as_py()
    if usual and usual in example and not only_point:
        return usual
    raise FormatError(
        f"column {shown(name)} holds {shown(example)}, where the mark may separate thousands or "
        "a fraction: say which mark is decimal with --decimal . or --decimal ,"
    )
