"""A column of text as dates and times."""

import re
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from analytics.errors import FormatError, shown
from analytics.scalars import day_number, read_clock

MICROS_PER_DAY = 86_400_000_000

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_PART = r"(?:\d{1,4}(?:st|nd|rd|th)?|[A-Za-z]{3,9})"
_SHAPE = (
    r"^(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
    rf"(?P<day>{_PART}[-/., ]+{_PART}[-/., ]+\d{{1,4}}|(?:19|20)\d{{6}})"
    r"(?:(?:T|,?\s+)(?P<clock>\d.*))?$"
)


@dataclass(frozen=True)
class Times:
    """Times as whole units since 1970, null where there is none. No zone counts as UTC."""

    counts: pa.Array
    unit_nanos: int = 1000
    naive: bool = False  # Some have no zone.
    zoned: bool = False  # Some have one.
    dates: bool = False  # Some have no time of day.
    rounded: bool = False  # Some were written more finely than the unit.
    respelled: bool = False  # Some were not in ISO 8601.
    order: str = ""  # The order of day, month and year, when these values proved it.


def typed_times(column: pa.Array) -> Times | None:
    """The times of a date or timestamp column; None for any other type."""
    if pa.types.is_date(column.type):
        days = column.cast(pa.date32(), safe=False).cast(pa.int32()).cast(pa.int64())
        return Times(days, MICROS_PER_DAY * 1000, naive=True, dates=True)
    if not pa.types.is_timestamp(column.type):
        return None
    unit = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}[column.type.unit]
    zoned = column.type.tz is not None
    return Times(column.cast(pa.int64()), unit, naive=not zoned, zoned=zoned)


def read_times(text: pa.Array, name: str, order: str) -> Times:
    """Raises FormatError when `order` is empty and days cannot be told from months."""
    for zone in (None, "UTC"):
        try:
            text[:16].cast(pa.timestamp("us", zone))  # A cast that fails is slow: fail on a few.
            counts = text.cast(pa.timestamp("us", zone)).cast(pa.int64())
        except pa.ArrowInvalid:
            continue
        dates = pc.min(pc.binary_length(text)).as_py() == len("2026-01-31")
        return Times(counts, naive=not zone, zoned=bool(zone), dates=dates)
    # Days and times of day each repeat far more than whole values, so Python reads few of them.
    parts = pc.extract_regex(pc.utf8_trim_whitespace(text), _SHAPE)
    days = pc.struct_field(parts, "day").dictionary_encode()
    clocks = pc.struct_field(parts, "clock").dictionary_encode()
    spelled = days.dictionary.to_pylist()
    order = order or _order_of(spelled, name)
    day_numbers = pa.array([_read_day(day, order or "dmy") for day in spelled], pa.int64())
    written = clocks.dictionary.to_pylist()
    moments = [read_clock(clock or "0") for clock in written]
    micros = pa.array([moment and moment.nanos // 1000 for moment in moments], pa.int64())
    midnights = pc.multiply(day_numbers.take(days.indices), MICROS_PER_DAY)
    return Times(
        pc.add(midnights, micros.take(clocks.indices)),
        naive=any(moment and not moment.zoned for moment in moments),
        zoned=any(moment and moment.zoned for moment in moments),
        dates="" in written,
        rounded=any(moment and moment.nanos % 1000 for moment in moments),
        respelled=not all(re.fullmatch(r"\d{4}-\d\d-\d\d", day) for day in spelled),
        order=order,
    )


def _read_day(text: str, order: str) -> int | None:
    if text.isdigit():
        return day_number(int(text[:4]), int(text[4:6]), int(text[6:]))
    parts = re.findall(r"\d+|[a-z]{3,}", re.sub(r"(?<=\d)[a-z]{2}", "", text.lower()))
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif order == "ymd" and len(parts[2]) == 4:
        return None
    elif parts[1].isalpha() and order != "ymd":
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if not (day.isdigit() and year.isdigit() and len(year) in (2, 4)):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # As POSIX has it.
    number = int(month) if month.isdigit() else _MONTH_NUMBERS.get(month, 0)
    return day_number(century + int(year), number, int(day))


def _order_of(days: list[str], name: str) -> str:
    """The one order in which most of the all-digit dates exist, or "" if it makes no difference."""
    unclear = [day for day in days if re.fullmatch(r"\d\d?\D+\d\d?\D+(\d\d|\d{4})", day)]
    if not unclear:
        return ""
    if all(re.fullmatch(r"\d+\.\d+\.\d{4}", day) and _read_day(day, "dmy") for day in unclear):
        return "dmy"  # No country writes the month first with dots.
    readings = {
        order: [_read_day(day, order) for day in unclear] for order in ("dmy", "mdy", "ymd")
    }
    fewest_missing = min(read.count(None) for read in readings.values())
    best, *rivals = (
        order for order, read in readings.items() if read.count(None) == fewest_missing
    )
    for rival in rivals:
        for day, one, other in zip(unclear, readings[best], readings[rival], strict=True):
            if one != other:
                raise FormatError(
                    f"column {shown(name)} holds {shown(day)}, which can be read as more than "
                    f"one date: say which with --date-order {best} or --date-order {rival}"
                )
    return "" if rivals else best
