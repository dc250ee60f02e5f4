"""Acts through the APIs, then looks at the drives."""

import random

from objstore.client import Placement
from objstore.local import wait_for

MIB = 1 << 20
NODES = ("n0", "n1", "n2")
QUICK_COLLECTOR = {"collect_grace_seconds": 2}


def random_body(size):
    return random.randbytes(size)


def put(cluster, bucket, key, body, node=0, **placement):
    """One plain PUT, however large, and no retry."""
    with cluster.connect(node, attempts=1) as client:
        headers = Placement(**placement).headers()
        return client.transport.request("PUT", f"/{bucket}/{key}", None, headers, body)


def get(cluster, bucket, key, node=0, *span, strategy=""):
    with cluster.connect(node, attempts=1) as client:
        headers = {"x-objstore-read-strategy": strategy} if strategy else {}
        if span:
            headers["range"] = f"bytes={span[0]}-{span[1] - 1}"
        return client.transport.request("GET", f"/{bucket}/{key}", None, headers).body


def replicas(cluster, bucket, key):
    """For each chunk, its replicas."""
    with cluster.connect() as client:
        return [chunk.replicas for chunk in client.locations(bucket, key)]


def files_of(cluster, node, body):
    """The node's chunk files that start with bytes of `body`."""
    found = []
    for path in (cluster.drive(node) / "chunks").glob("*/*"):
        try:
            with path.open("rb") as file:
                start = file.read(32)
        except FileNotFoundError:
            continue
        if not path.suffix and len(start) == 32 and start in body:
            found.append(path)
    return sorted(found, key=lambda path: path.name)


def wait_until_collected(cluster, body):
    nodes = range(cluster.nodes)
    wait_for(lambda: not any(files_of(cluster, node, body) for node in nodes), "collection")


def flip(path, position):
    with path.open("r+b") as file:
        file.seek(position)
        byte = file.read(1)[0]
        file.seek(position)
        file.write(bytes([byte ^ 0x40]))
