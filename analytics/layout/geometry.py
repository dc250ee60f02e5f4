"""Choosing a layout's sizes and parity, and what they cost."""

from collections.abc import Sequence

from analytics.layout.manifest import MOST_EXTENTS, LayoutError
from analytics.layout.placement import DIMENSIONS, FULL_GROUP, PARITY_COPIES, widest_group
from ring import Ring

# Converting holds a super-extent this many times over: parsed, sorted, and between processes.
MEMORY_FACTOR = 16
SMALLEST_EXTENT_BYTES = 1 << 10
_LARGEST_SUPER_EXTENT_BYTES = 256 << 20
_USUAL_EXTENT_BYTES = 128 << 10
_USUAL_SUPER_EXTENTS = 50
_FEWEST_USUAL_EXTENTS = 4


def choose_sizes(size: int, extents: int, extent_bytes: int, memory_bytes: int) -> tuple[int, int]:
    """Extents in a super-extent, and its bytes, for objects up to `size`. 0 asks for a default."""
    if not 0 <= extents <= MOST_EXTENTS:
        raise LayoutError(f"--extents is from 1 to {MOST_EXTENTS}, not {extents}")
    if extent_bytes and extent_bytes < SMALLEST_EXTENT_BYTES:
        raise LayoutError(f"--extent-size is at least {SMALLEST_EXTENT_BYTES} bytes")
    limit = min(memory_bytes // MEMORY_FACTOR, _LARGEST_SUPER_EXTENT_BYTES)
    if not extents:
        wanted = max(-(-size // (extent_bytes or _USUAL_EXTENT_BYTES)), _FEWEST_USUAL_EXTENTS)
        extents = max(1, min(wanted, MOST_EXTENTS, limit // (extent_bytes or 1)))
        if extents > FULL_GROUP:
            extents -= extents % FULL_GROUP  # A short last group would pay for a whole parity.
    if not extent_bytes:
        usual = max(size // _USUAL_SUPER_EXTENTS, MOST_EXTENTS * _USUAL_EXTENT_BYTES)
        return extents, min(usual, limit)
    if extents * extent_bytes > limit:
        raise LayoutError(
            f"{extents} extents of {extent_bytes:,} bytes exceed the {limit:,} bytes that a "
            "super-extent may have: ask for fewer or smaller ones, or see layout_memory_bytes"
        )
    return extents, extents * extent_bytes


def choose_width(ring: Ring, zone: str, extents: int, asked: int | None) -> int:
    """Extents in a parity group. By default there is parity only where the groups are full."""
    widest = widest_group(ring, zone)
    if asked is None:
        return FULL_GROUP if min(widest, extents) == FULL_GROUP else 0
    if not 0 <= asked <= FULL_GROUP:
        raise LayoutError(f"--parity is from 0 (none) to {FULL_GROUP}, not {asked}")
    if asked > widest:
        raise LayoutError(
            f"parity groups of {asked} need {asked + PARITY_COPIES} devices in each zone, and "
            f"zone {zone} has too few: use --parity {widest}"
        )
    return min(asked, extents)


def expected_cost(extents: int, widths: Sequence[int]) -> float:
    """Disk use as a multiple of the object, with even extents and before row ids."""
    groups = sum(-(-extents // width) for width in widths if width)
    return DIMENSIONS + PARITY_COPIES * groups / extents
