"""What commands print: JSON for scripts, aligned columns for people."""

from collections.abc import Iterable, Sequence
from typing import Annotated

import msgspec
from cyclopts import Parameter

Flag = Annotated[bool, Parameter(negative="", show_default=False)]
Json = Annotated[Flag, Parameter(name="--json", help="Print JSON, for scripts.")]


def print_json(value: object) -> None:
    print(msgspec.json.encode(value).decode(), flush=True)


def printable(value: object) -> str:
    """Escapes control characters, so that a stored name cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [[name.upper() for name in columns], *([*map(printable, row)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def human_size(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.0f} B" if unit == "B" else f"{size:.1f} {unit}"
        size /= 1024
    return f"{size:.1f} PiB"
