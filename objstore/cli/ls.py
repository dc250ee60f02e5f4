"""`objstore ls`"""

import sys
from collections.abc import Iterable

import msgspec

from objstore.cli.arguments import Recursive
from objstore.cli.output import Json, human_size, print_json, printable
from objstore.client import Client, ObjectInfo
from objstore.client.values import parse_url


def ls(
    url: str = "", /, *, where: str = "", recursive: Recursive = False, json: Json = False
) -> None:
    """List buckets or objects.

    Example: `objstore ls s3://meters/2026/ --where "temp > 30"`

    Parameters
    ----------
    url
        s3://bucket/prefix. Without it, list the buckets.
    where
        Leave out objects that provably hold no row matching this SQL condition. Implies -r.
    recursive
        List every key under the prefix, not one level.
    """
    client = Client()
    if url in ("", "s3://") and not where:
        names = client.buckets()
        if json:
            print_json([{"bucket": name} for name in names])
        else:
            sys.stdout.writelines(f"s3://{printable(name)}/\n" for name in names)
        return
    delimiter = "" if recursive or where else "/"
    listed = client.objects(*parse_url(url), delimiter=delimiter, where=where)
    if json:
        _print_array(listed)
    else:
        sys.stdout.writelines(map(_line, listed))


def _line(info: ObjectInfo) -> str:
    if info.modified is None:
        return f"{'':20}  {'PREFIX':>10}  {printable(info.key)}\n"
    when = f"{info.modified:%Y-%m-%dT%H:%M:%SZ}"
    return f"{when}  {human_size(info.size):>10}  {printable(info.key)}\n"


def _print_array(listed: Iterable[ObjectInfo]) -> None:
    """One JSON array, written as the pages arrive."""
    opening = "["
    for info in listed:
        fields = {"key": info.key, "size": info.size, "etag": info.etag, "modified": info.modified}
        entry = {"prefix": info.key} if info.is_prefix else fields
        sys.stdout.write(opening + msgspec.json.encode(entry).decode())
        opening = ","
    print("[]" if opening == "[" else "]")
