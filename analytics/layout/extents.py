"""The bytes of an extent.

    cell table   for each cell, two little-endian u32: where its ids end, where its records end
    ids          for each row, two varints: its row id less the previous one in the cell; and its
                 partition in the third dimension, plus `extents` times its count of line breaks
                 if that is not the usual count
    records      the source's own bytes, by cell and then by row id

A row thus knows its partition in all three dimensions, and any extent can be made from the rows
of another dimension without parsing a value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from analytics.layout import records, varints
from analytics.layout.manifest import Cells, Extent, Framing
from analytics.layout.placement import DIMENSIONS
from analytics.layout.varints import Integers


@dataclass(frozen=True)
class Rows:
    """Rows of one super-extent, in order of id."""

    ids: Integers
    partitions: NDArray[np.uint8]  # One line for each dimension.
    breaks: Integers
    records: pa.Array


def encode(rows: Rows, dimension: int, count: int, framing: Framing) -> list[tuple[Extent, bytes]]:
    """The `count` extents that these rows make in one dimension."""
    own, following, third = (rows.partitions[(dimension + i) % DIMENSIONS] for i in range(3))
    cells = own.astype(np.uint16) * count + following
    order = np.argsort(cells, kind="stable")
    cell_starts = np.concatenate(([0], np.cumsum(np.bincount(cells, minlength=count * count))))

    ids = rows.ids[order]
    values = np.empty((len(ids), 2), np.int64)
    values[:, 0] = np.diff(ids, prepend=0)
    firsts = cell_starts[cell_starts < len(ids)]
    values[firsts, 0] = ids[firsts]
    unusual = np.where(rows.breaks == framing.usual_breaks, 0, rows.breaks)
    values[:, 1] = (third + count * unusual)[order]
    packed, packed_offsets = varints.pack(values.ravel())

    lengths = np.diff(records.offsets_of(rows.records))[order]
    record_offsets = np.concatenate(([0], np.cumsum(lengths)))
    ends = np.column_stack((packed_offsets[2 * cell_starts], record_offsets[cell_starts]))
    extents = []
    for first in range(0, count * count, count):
        held = order[cell_starts[first] : cell_starts[first + count]]
        table = (ends[first + 1 : first + count + 1] - ends[first]).astype("<u4").tobytes()
        own_ids = packed[ends[first, 0] : ends[first + count, 0]].data
        text = records.view(rows.records.take(held))
        data = b"".join((table, own_ids, text)) if len(held) else b""
        extent = Extent(len(held), len(own_ids), len(text), len(data), xxh3_64_intdigest(data))
        extents.append((extent, data))
    return extents


def decode(parts: Sequence[Cells], count: int, framing: Framing) -> Rows:
    """The rows in these cells, each once, whichever dimensions they come from."""
    values, offsets = varints.unpack(b"".join(part.ids for part in parts))
    deltas, (unusual, third) = values[::2], np.divmod(values[1::2], count)

    bases = np.cumsum([0, *(len(part.ids) for part in parts)])
    id_starts = [base + np.array(part.id_starts) for base, part in zip(bases, parts, strict=False)]
    cell_starts = np.searchsorted(offsets[::2], np.concatenate([*id_starts, bases[-1:]]))
    cell_rows = np.diff(cell_starts)
    totals = np.concatenate(([0], np.cumsum(deltas)))
    ids = totals[1:] - np.repeat(totals[cell_starts[:-1]], cell_rows)

    cell_counts = [len(part.id_starts) for part in parts]
    dimensions = np.repeat(np.repeat([part.dimension for part in parts], cell_counts), cell_rows)
    own = np.repeat(np.repeat([part.extent for part in parts], cell_counts), cell_rows)
    numbers = [part.first + np.arange(len(part.id_starts)) for part in parts]
    following = np.repeat(np.concatenate(numbers), cell_rows)
    partitions = np.empty((DIMENSIONS, len(ids)), np.uint8)
    every = np.arange(len(ids))
    for step, partition in enumerate((own, following, third)):
        partitions[(dimensions + step) % DIMENSIONS, every] = partition

    breaks = np.where(unusual == 0, framing.usual_breaks, unusual)
    found = records.resplit(b"".join(part.records for part in parts), framing, breaks)
    place = np.full(int(ids.max(initial=-1)) + 1, -1)
    place[ids] = every
    order = place[place >= 0]
    return Rows(ids[order], partitions[:, order], breaks[order], found.take(order))


def xor(blocks: Sequence[bytes]) -> bytes:
    """The parity of blocks of any lengths, as long as the longest."""
    parity = np.zeros(max(map(len, blocks)), np.uint8)
    for block in blocks:
        parity[: len(block)] ^= np.frombuffer(block, np.uint8)
    return parity.tobytes()
