"""Arguments that several commands take, and read alike."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Annotated

from cyclopts import Parameter

from objstore.cli.output import printable
from objstore.errors import SetupError

Recursive = Annotated[bool, Parameter(name=["--recursive", "-r"], negative="")]

_SIZE = re.compile(r"([0-9]{1,15}(?:\.[0-9]{1,9})?)\s*(?:([KMG])(?:i?B)?|B)?", re.IGNORECASE)


def parse_size(option: str, text: str) -> int:
    """In bytes, and 0 for no text. As for the `aws` CLI, MB is the same as MiB."""
    found = _SIZE.fullmatch(text.strip() or "0")
    if not found:
        raise SetupError(f"{option} takes bytes, such as 200000 or 8MiB, not {text!r}")
    return int(Decimal(found[1]) * 1024 ** " KMG".index((found[2] or " ").upper()))


def refuse_options(paths: Iterable[str]) -> None:
    """Where `-` is a path, the parser also takes a mistyped option for one."""
    for path in paths:
        if path.startswith("-") and path != "-":
            raise SetupError(f"unknown option {printable(path)}: see --help")
