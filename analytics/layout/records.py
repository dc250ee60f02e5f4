"""Cutting text into records without changing or losing a byte."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from analytics.layout.manifest import Framing
from analytics.layout.varints import Integers

LF, CR = 10, 13
_BLOCK_UNITS = 1 << 18  # Searched at a time, so that the work stays in the processor's cache.


def code_units(data: bytes, framing: Framing) -> NDArray[Any]:
    unit = np.dtype(framing.unit)
    return np.frombuffer(data, unit, len(data) // unit.itemsize)


def find_breaks(units: NDArray[Any]) -> Integers:
    """The position of every CR and LF, whether or not it ends a record."""
    starts = range(0, len(units) + 1, _BLOCK_UNITS)
    low = np.concatenate([np.flatnonzero(units[i : i + _BLOCK_UNITS] <= CR) + i for i in starts])
    found = units[low]
    return np.compress((found == LF) | (found == CR), low)


def terminated(data: bytes, framing: Framing) -> bytes:
    """The data with a line end after it, if it has none, so that another record can follow."""
    unit = np.dtype(framing.unit)
    data += bytes(-len(data) % unit.itemsize)
    if data and code_units(data, framing)[-1] != LF:
        data += np.array([LF], unit).tobytes()
    return data


def split(data: bytes, framing: Framing, *, final: bool) -> tuple[pa.Array, Integers]:
    """The whole records at the start of `data`, and how many CRs and LFs each holds.

    With `final`, the data is `terminated` and nothing follows, so an open quote ends with it.
    """
    units = code_units(data, framing)
    breaks = find_breaks(units)
    ends = units[breaks] == LF
    if framing.delimiter:
        # A CR at the very end is left for the next call, which sees whether an LF follows.
        ends |= (units[np.minimum(breaks + 1, len(units) - 1)] != LF) & (breaks + 1 < len(units))
        if framing.quote in data:
            ends &= ~_quoted(units, breaks, framing)
    if final and len(ends):
        ends[-1] = True
    last_breaks = np.flatnonzero(ends)
    return _records(data, units, breaks[last_breaks]), np.diff(last_breaks, prepend=-1)


def resplit(data: bytes, framing: Framing, break_counts: Integers) -> pa.Array:
    """The records that `split` found, from their counts alone: no quote is looked at again."""
    units = code_units(data, framing)
    return _records(data, units, find_breaks(units)[np.cumsum(break_counts) - 1])


def is_open(record: bytes, framing: Framing) -> bool:
    """Whether the record ends inside a quoted field."""
    units = code_units(record, framing)
    return bool(_quoted(units, np.array([len(units)]), framing)[0])


def count_fields(records: pa.Array, framing: Framing) -> Integers:
    units = code_units(joined(records), framing)
    delimiters = np.flatnonzero(units == framing.delimiter)
    delimiters = delimiters[~_quoted(units, delimiters, framing)]
    return np.diff(np.searchsorted(delimiters, offsets_of(records) // units.itemsize)) + 1


def offsets_of(records: pa.Array) -> Integers:
    """Where each record starts in `joined(records)`, and where the last ends."""
    offsets = _raw_offsets(records)
    return offsets - int(offsets[0])


def joined(records: pa.Array) -> bytes:
    return bytes(view(records))


def view(records: pa.Array) -> memoryview:
    offsets = _raw_offsets(records)
    return memoryview(records.buffers()[2] or b"").cast("B")[offsets[0] : offsets[-1]]


def _raw_offsets(records: pa.Array) -> Integers:
    return np.frombuffer(records.buffers()[1], np.int64, len(records) + 1, records.offset * 8)


def _records(data: bytes, units: NDArray[Any], last_units: Integers) -> pa.Array:
    offsets = np.concatenate(([0], (last_units + 1) * units.itemsize))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(last_units), buffers)


def _quoted(units: NDArray[Any], positions: Integers, framing: Framing) -> NDArray[np.bool_]:
    """Whether each position is inside a quoted field.

    A quote opens a field only at the field's start: in `5" disk` it is an ordinary character.
    So a run of quotes of even length changes nothing; an odd run after a delimiter or a line end
    opens a field or closes the open one; and after any other odd run no field is open.
    """
    quotes = np.flatnonzero(units == framing.quote) if framing.quote else positions[:0]
    firsts = np.flatnonzero(np.diff(quotes, prepend=-2) != 1)
    runs = quotes[firsts[np.diff(firsts, append=len(quotes)) % 2 == 1]]
    before = units[runs - 1]
    toggles = (runs == 0) | (before == framing.delimiter) | (before == LF) | (before == CR)
    toggled = np.cumsum(toggles)
    open_after = (toggled - np.maximum.accumulate(np.where(toggles, 0, toggled))) % 2 == 1
    return np.concatenate(([False], open_after))[np.searchsorted(runs, positions)]
