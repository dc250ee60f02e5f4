"""`objstore rm`"""

import itertools
from collections.abc import Iterator

from objstore.cli.arguments import Recursive
from objstore.cli.output import Json, print_json
from objstore.cli.transfer import find_object, progress
from objstore.client import Client
from objstore.client.values import Address, parse_url
from objstore.errors import SetupError


def rm(*urls: str, recursive: Recursive = False, json: Json = False) -> None:
    """Delete objects.

    Example: `objstore rm -r s3://meters/2025/`

    Parameters
    ----------
    urls
        s3://bucket/key, one or more.
    recursive
        Delete every key in these folders. `logs` means `logs/`, so `logs-old` stays.
    """
    if not urls:
        raise SetupError("name what to delete: objstore rm s3://bucket/key")
    client = Client()
    addresses = [parse_url(url) for url in urls]
    if not recursive:
        for address in addresses:
            find_object(client, address)
    deleted = 0
    with progress("deleting", None, shown=not json, unit="objects") as advance:
        for address in addresses:
            keys = _keys_under(client, address) if recursive else iter([address.key])
            while batch := list(itertools.islice(keys, 1000)):
                client.delete_many(address.bucket, batch)
                deleted += len(batch)
                advance(len(batch))
    if json:
        print_json({"deleted": deleted})
    else:
        print(f"deleted {deleted} object{'s' * (deleted != 1)}")


def _keys_under(client: Client, address: Address) -> Iterator[str]:
    return (info.key for info in client.objects(address.bucket, address.as_folder().key))
