"""The computing that a reader hands to a worker process.

Each task imports what it needs when it runs, so that naming one does not load Arrow.
"""

from collections.abc import Sequence

from analytics.layout.manifest import Cells, Framing


def assemble(parts: Sequence[Cells], count: int, framing: Framing, rows: int, size: int) -> bytes:
    """The source's bytes, or none if a row is missing."""
    from analytics.layout import extents, records

    found = extents.decode(parts, count, framing)
    return records.joined(found.records)[:size] if len(found.ids) == rows else b""


def reencode(
    parts: Sequence[Cells], count: int, framing: Framing, dimension: int, wanted: Sequence[int]
) -> list[bytes]:
    from analytics.layout import extents

    made = extents.encode(extents.decode(parts, count, framing), dimension, count, framing)
    return [made[extent][1] for extent in wanted]


def xor(blocks: Sequence[bytes]) -> bytes:
    from analytics.layout import extents

    return extents.xor(blocks)
