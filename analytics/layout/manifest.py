"""What a laid-out object is made of, and where each piece is in its address space.

After the manifest come the super-extents in order; in each, the three copies; in each copy, its
extents and then one parity extent for each group. Addresses count from the manifest's end.
"""

import zlib
from collections.abc import Iterator, Sequence
from itertools import accumulate

import msgspec
from msgspec import Struct

from analytics.errors import AnalyticsError
from analytics.layout.placement import DIMENSIONS, MANIFEST, Spot
from analytics.options import ReadOptions

VERSION = 1
MOST_EXTENTS = 100
CELL_ENTRY_BYTES = 8


class LayoutError(AnalyticsError):
    """The layout cannot be made or read as asked."""


class Framing(Struct, frozen=True):
    """What it takes to find the records in a file's bytes."""

    unit: str = "u1"  # NumPy's name for a code unit: "u1", or "<u2" and the like for UTF-16.
    delimiter: int = 0  # 0 for JSON Lines, where only LF ends a record.
    quote: int = 0
    usual_breaks: int = 1  # CRs and LFs in an ordinary record.


class Shape(Struct, frozen=True):
    """How one file is written."""

    format: str  # csv, tsv or jsonl.
    framing: Framing
    header: bytes  # All that comes before the first record.
    names: tuple[str, ...]  # Empty for JSON Lines.
    options: ReadOptions  # What the whole file proved, which a small part of it might not.
    usual_decimal: str = "."
    padded: bool = False
    origin: str = ""  # "gzip" or "parquet", when the file is a table made from one.
    schema: bytes = b""  # Arrow's, for a table made from Parquet.

    @property
    def suffix(self) -> str:
        """Of an extent's name."""
        return {"parquet": "parquet", "gzip": f"{self.format}.gz"}.get(self.origin, self.format)


class Dimension(Struct, frozen=True):
    column: str
    kind: str  # How values are ordered: "number", "time" or "text".
    # Partition i holds the values from boundaries[i - 1] up to, but not including,
    # boundaries[i]. Rows with no value are in the last partition. Times are in microseconds.
    boundaries: tuple[float | str, ...]
    zone: str
    width: int  # Extents in a parity group; 0 keeps each super-extent's copy on one device.
    seed: bytes  # Dimensions with one seed have the same boundaries and devices.


class Scheme(Struct, frozen=True):
    """What the objects of one dataset share."""

    dimensions: tuple[Dimension, ...]
    extents: int  # In each copy of a super-extent; also the cells in each extent.
    super_extent_bytes: int

    @property
    def columns(self) -> list[str]:
        return [dimension.column for dimension in self.dimensions]


class Extent(Struct, frozen=True, array_like=True, gc=False):
    """An extent is a table of its cells, then its row ids, then its records. It may be empty."""

    rows: int
    id_bytes: int
    record_bytes: int
    size: int
    checksum: int


class Cells(Struct, frozen=True):
    """Consecutive cells of one extent."""

    dimension: int
    extent: int
    first: int
    id_starts: Sequence[int]  # Of each cell, in `ids`.
    ids: bytes
    records: bytes


class SuperExtent(Struct, frozen=True):
    size: int  # Of the source's bytes in it.
    rows: int
    checksum: int  # Of those bytes.
    malformed: int  # Rows that cannot be parsed. They are in the last partition of each dimension.
    copies: tuple[tuple[Extent, ...], ...]


class Sample(Struct, frozen=True):
    """Stretches of one file. The first starts at a record, and the others anywhere."""

    name: str
    shape: Shape
    windows: list[bytes]


class Ordering(Struct, frozen=True):
    """What samples show of one column."""

    column: str  # As the files spell it.
    kind: str
    boundaries: tuple[float | str, ...]


class Selection(Struct, frozen=True):
    """Neighbouring extents of one copy, or the same cells in each of them."""

    super_extent: int
    dimension: int
    extents: tuple[int, int]  # The first, and one past the last.
    cells: tuple[int, int] | None = None


class Converted(Struct, frozen=True):
    super_extent: SuperExtent
    statistics: bytes
    contents: list[bytes]  # Of each of its pieces, in order.


class Piece(Struct, frozen=True):
    """What one chunk holds: one extent, a whole copy, or the parity of some extents."""

    address: int
    size: int
    number: int  # Of the super-extent.
    dimension: int
    extents: range
    parity: bool
    spot: Spot


class Manifest(Struct, dict=True):
    scheme: Scheme
    shape: Shape
    spread: int  # Added to a super-extent's number to pick the device for a whole copy.
    super_extents: list[SuperExtent]
    statistics: list[bytes]  # One for each super-extent; see `bounds`.

    def to_bytes(self) -> bytes:
        return bytes([VERSION]) + zlib.compress(msgspec.msgpack.encode(self))

    @staticmethod
    def from_bytes(data: bytes) -> "Manifest":
        if data[0] != VERSION:
            raise LayoutError(f"the layout has format {data[0]}, which needs a newer objstore")
        return msgspec.msgpack.decode(zlib.decompress(data[1:]), type=Manifest)

    def spot(self) -> Spot:
        return Spot(self.scheme.dimensions[0].seed, self._zones(), MANIFEST)

    def source_offsets(self) -> list[int]:
        """Where each super-extent starts in the source, and where the last ends."""
        return list(
            accumulate((s.size for s in self.super_extents), initial=len(self.shape.header))
        )

    def groups(self, dimension: int) -> list[range]:
        width, count = self.scheme.dimensions[dimension].width, self.scheme.extents
        return [range(i, min(i + width, count)) for i in range(0, count, width)] if width else []

    def addresses(self, number: int, dimension: int) -> list[int]:
        """Of a copy's extents, then of its parity extents, then of its end."""
        known: list[list[int]] = self.__dict__.setdefault("_addresses", [])
        while len(known) <= number * DIMENSIONS + dimension:
            next_number, next_dimension = divmod(len(known), DIMENSIONS)
            sizes = [e.size for e in self.super_extents[next_number].copies[next_dimension]]
            sizes += [max(sizes[i] for i in group) for group in self.groups(next_dimension)]
            known.append(list(accumulate(sizes, initial=known[-1][-1] if known else 0)))
        return known[number * DIMENSIONS + dimension]

    def pieces(self, number: int) -> Iterator[Piece]:
        """The chunks of one super-extent, in the order of their addresses."""
        for dimension in range(DIMENSIONS):
            yield from (piece for piece in self._pieces(number, dimension) if piece.size)

    def piece_at(self, address: int) -> Piece:
        for number in range(len(self.super_extents)):
            if address < self.addresses(number, DIMENSIONS - 1)[-1]:
                return next(piece for piece in self.pieces(number) if piece.address == address)
        raise LayoutError(f"the layout has nothing at address {address}")

    def _pieces(self, number: int, dimension: int) -> Iterator[Piece]:
        at, count = self.addresses(number, dimension), self.scheme.extents
        width = self.scheme.dimensions[dimension].width

        def piece(first: int, stop: int, extents: range, group: int, slot: int) -> Piece:
            seed = self.scheme.dimensions[dimension].seed
            spot = Spot(seed, self._zones(), dimension, group, width, slot)
            size = at[stop] - at[first]
            return Piece(at[first], size, number, dimension, extents, first >= count, spot)

        if not width:
            yield piece(0, count, range(count), self.spread + number, 0)
            return
        for i in range(count):
            yield piece(i, i + 1, range(i, i + 1), *divmod(i, width))
        for group, extents in enumerate(self.groups(dimension)):
            yield piece(count + group, count + group + 1, extents, group, width)

    def _zones(self) -> tuple[str, ...]:
        return tuple(dimension.zone for dimension in self.scheme.dimensions)
