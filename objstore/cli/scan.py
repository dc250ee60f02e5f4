"""`objstore scan`"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

import msgspec

from objstore.cli.output import Flag, Json, printable
from objstore.cli.reading import ReadFlags, column_list, one_line_errors, read_options
from objstore.client import Client
from objstore.client.values import parse_url
from objstore.errors import SetupError

if TYPE_CHECKING:
    from objstore.client.scan import Scan


# The header waits for this much of the answer, since a later object may bring another column.
_HELD_BYTES = 32 << 20


def scan(
    url: str,
    /,
    *,
    where: str = "",
    columns: str = "",
    stats: Flag = False,
    skip_bad_rows: Flag = False,
    reading: ReadFlags | None = None,
    json: Json = False,
) -> None:
    """Print the rows that match a condition as CSV, reading only what may hold them.

    Example: `objstore scan s3://meters/2026/ --where "temp > 30" --columns city,temp --stats`

    Parameters
    ----------
    url
        s3://bucket/key, or s3://bucket/prefix/.
    where
        A SQL condition.
    columns
        COL,...: the columns to print. Default: all.
    stats
        Add a line of JSON on standard error, with the bytes read and the requests made.
    skip_bad_rows
        Pass over malformed rows, and values that are not of the type that they are compared with.
    """
    from objstore.client.scan import Scan

    client, options = Client(), read_options(reading)
    with one_line_errors():
        job = Scan(client, parse_url(url), where, column_list(columns), options, skip_bad_rows)
        sys.stdout.buffer.writelines(_as_json(job) if json else _as_csv(job))
    sys.stdout.flush()
    if stats:
        figures = {"bytes_read": job.bytes_read, "requests": client.transport.requests}
        figures |= {"bytes_total": job.bytes_total(), "objects_read": job.objects_read}
        print(msgspec.json.encode(figures | {"bad_rows": job.bad_rows}).decode(), file=sys.stderr)
    elif job.bad_rows:
        print(f"objstore: passed over {job.bad_rows:,} malformed rows", file=sys.stderr)


def _as_csv(job: Scan) -> Iterator[bytes]:
    import pyarrow as pa

    from analytics.formats import encode
    from analytics.formats.combining import Header

    header, batches, held, size = Header(), job.batches(), [], 0
    for batch in batches:
        header.add(batch.schema.names)
        held.append(batch)
        if (size := size + batch.nbytes) > _HELD_BYTES:
            break
    names = header.names or job.header()
    yield encode(pa.Table.from_arrays([pa.nulls(0)] * len(names), names), "csv")
    for source in (held, batches):
        for batch in source:
            if new := header.add(batch.schema.names):
                raise SetupError(
                    f"a later object has the column {printable(new[0])!r}, which the header that "
                    "is already printed lacks: name the columns with --columns"
                )
            yield encode(pa.table(header.arrange(batch)), "csv", header=False)


def _as_json(job: Scan) -> Iterator[bytes]:
    """One array of objects. CSV has no types, so its values stay strings."""
    import pyarrow as pa

    from analytics.formats import encode

    opening = b"["
    for batch in job.batches():
        lines = encode(pa.table(batch), "jsonl")
        yield opening + lines.rstrip(b"\n").replace(b"\n", b",\n")
        opening = b",\n"
    yield b"[]\n" if opening == b"[" else b"]\n"
