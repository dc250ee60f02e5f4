"""What is known of one object's contents. This is a stored format, and needs no Arrow to read."""

from msgspec import DecodeError, Raw, Struct, msgpack

from analytics.names import fold

VERSION = 1


class Index(Struct, frozen=True):
    """One kind of statistic over one or more columns."""

    kind: str
    columns: tuple[str, ...]

    @property
    def name(self) -> str:
        """Such as "bbox lat lon". Folded names hold no spaces, so it splits back."""
        return " ".join([self.kind, *map(fold, self.columns)])


class Summary(Struct, array_like=True, gc=False):
    version: int = VERSION
    # By index name, in the kind's own form. An index that found nothing to say holds nil.
    values: dict[str, Raw] = {}
    columns: str | None = None  # Every column's name, one a line; None when not known.
    rows: int | None = None
    problem: str = ""  # Why the object could not be read at all.
    notes: tuple[str, ...] = ()  # Why an index says less than it might.


NOTHING = Raw(b"\xc0")
_decode = msgpack.Decoder(Summary).decode


def decode_summary(data: bytes) -> Summary:
    try:
        summary = _decode(data)
        if summary.version == VERSION:
            return summary
    except DecodeError:
        pass
    return Summary(problem="its statistics are in a format that this version cannot read")


def unreadable(indexes: list[Index], problem: str) -> Summary:
    return Summary(values={index.name: NOTHING for index in indexes}, problem=problem)
