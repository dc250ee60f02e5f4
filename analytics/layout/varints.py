"""LEB128 over whole arrays.

A rebuilt extent must equal the lost one bit for bit, years later, so row ids are packed by this
fixed code and not by a compression library whose output may change between versions.
"""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


def pack(values: Integers) -> tuple[NDArray[np.uint8], Integers]:
    """The bytes, and the offset in them of each value and of the end."""
    widths = np.ones(len(values), np.int64)
    for shift in range(7, int(values.max(initial=0)).bit_length(), 7):
        widths += values >= 1 << shift
    offsets = np.concatenate(([0], np.cumsum(widths)))
    packed = np.empty(offsets[-1], np.uint8)
    at = offsets[:-1]
    while len(values):
        more = values > 0x7F
        packed[at] = values.astype(np.uint8) & 0x7F | more.view(np.uint8) << 7
        values, at = values[more] >> 7, at[more] + 1
    return packed, offsets


def unpack(packed: bytes) -> tuple[Integers, Integers]:
    """The values, and the offset of each."""
    data = np.frombuffer(packed, np.uint8)
    offsets = np.concatenate(([0], np.flatnonzero(data < 0x80) + 1))[:-1]
    values = (data[offsets] & 0x7F).astype(np.int64)
    longer = np.flatnonzero(data[offsets] > 0x7F)
    step = 1
    while len(longer):
        following = data[offsets[longer] + step]
        values[longer] |= (following & 0x7F).astype(np.int64) << 7 * step
        longer = longer[following > 0x7F]
        step += 1
    return values, offsets
