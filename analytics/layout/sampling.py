"""Learning from stretches of a dataset how each of its columns is best partitioned."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import pyarrow as pa

from analytics.errors import FormatError, shown
from analytics.formats import find_column
from analytics.formats.combining import joined
from analytics.layout import keys, records, values
from analytics.layout.manifest import LayoutError, Ordering, Sample
from analytics.layout.values import Parsed
from analytics.names import fold, no_such_column

_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d\d?[-/.]\d\d?[-/.]\d\d")


def survey(
    samples: Sequence[Sample],
    columns: Sequence[str],
    partitions: int,
    given: Mapping[str, Sequence[str]],
) -> tuple[list[Ordering], str]:
    """An ordering for each column, and the order of day and month if the samples prove one."""
    parts = [_parse(sample) for sample in samples]
    if not any(len(part.table) for part in parts):
        raise LayoutError(
            f"{samples[0].name} has no well-formed row: check its line ends and quotes"
        )
    by_column = {fold(name): texts for name, texts in given.items()}
    orderings = []
    for name in columns:
        column = _gather(parts, name, samples[0].name)
        spelling = parts[0].spelling
        kind = keys.kind_of(column, name, spelling)
        if fold(name) in by_column:
            boundaries = keys.given_boundaries(by_column[fold(name)], name, kind)
        else:
            boundaries = keys.quantiles(keys.as_keys(column, kind, name, spelling), partitions)
        if len(boundaries) >= partitions:
            raise LayoutError(f"{shown(name)} has too many boundaries for {partitions} extents")
        orderings.append(Ordering(_as_spelled(parts, name), kind, boundaries))
    return orderings, _date_order(parts)


def _parse(sample: Sample) -> Parsed:
    framing = sample.shape.framing
    text = records.terminated(sample.windows[0], framing)
    if len(sample.windows) > 1:
        # A window that starts inside a quoted field gives malformed rows, which are passed over.
        found = (records.split(window, framing, final=False)[0] for window in sample.windows)
        text = b"".join(records.joined(each[1:]) for each in found) or text
    return values.parse(*records.split(text, framing, final=True), sample.shape)


def _gather(parts: Sequence[Parsed], name: str, place: str) -> pa.Array:
    columns = [part.column(name) for part in parts if find_column(part.table, name) is not None]
    if not columns:
        known = {known for part in parts for known in part.table.flatten().column_names}
        raise LayoutError(no_such_column(name, known, place))
    return joined(columns).combine_chunks()


def _as_spelled(parts: Sequence[Parsed], name: str) -> str:
    known = (known for part in parts for known in part.table.column_names)
    return next((spelled for spelled in known if fold(spelled) == fold(name)), name)


def _date_order(parts: Sequence[Parsed]) -> str:
    """One extent may hold only dates such as 03/04/2026, so its readers need to be told."""
    orders = set()
    for part in parts:
        for name, column in zip(part.table.column_names, part.table.columns, strict=True):
            first = column.drop_null()[:1].to_pylist() if column.type == pa.string() else []
            if first and _DAY_OR_MONTH_FIRST.match(first[0]):
                with suppress(FormatError):
                    orders.add(part.spelling.times(column.combine_chunks(), name).order)
    orders.discard("")
    return orders.pop() if len(orders) == 1 else ""
