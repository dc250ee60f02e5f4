"""What a user can say about a file when its bytes leave room for doubt."""

import codecs

from msgspec import Struct

from analytics.errors import FormatError, shown

FORMATS = ("csv", "tsv", "jsonl", "parquet")


class ReadOptions(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """Each default means "work it out from the file, or refuse"."""

    format: str = ""
    encoding: str = ""
    delimiter: str = ""
    decimal: str = ""  # "." or ",".
    date_order: str = ""  # "dmy", "mdy" or "ymd".
    skip_lines: int | None = None  # Lines above the header.
    header: tuple[str, ...] = ()  # Column names, for a file that has none.

    def __post_init__(self) -> None:
        for option, value, choices in (
            ("--format", self.format, FORMATS),
            ("--decimal", self.decimal, (".", ",")),
            ("--date-order", self.date_order, ("dmy", "mdy", "ymd")),
        ):
            if value and value not in choices:
                raise FormatError(f"{option} is one of {' '.join(choices)}, not {shown(value)}")
        mark = self.delimiter
        if mark and (len(mark) > 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise FormatError(f"--delimiter is one ASCII character, not {shown(mark)}")
        if self.skip_lines is not None and self.skip_lines < 0:
            raise FormatError("--skip-lines cannot be negative")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError):
            raise FormatError(f"--encoding {shown(self.encoding)} is not known") from None


DETECT = ReadOptions()
