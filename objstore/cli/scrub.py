"""`objstore scrub`."""

import time
from typing import Any

from objstore.cli.output import Flag, Json, human_size, print_json, print_table
from objstore.cli.transfer import progress
from objstore.client import Client
from objstore.errors import SetupError

_POLL_SECONDS = 0.25


def scrub(*, wait: Flag = False, json: Json = False) -> None:
    """Check every replica and catalog row against its checksum, and mend what is bad.

    Example: `objstore scrub --wait`

    Parameters
    ----------
    wait
        Wait for the result. Fails if a drive was not checked, or a chunk could not be mended.
    """
    client = Client()
    nodes = client.admin("POST", "scrub")["nodes"]
    if wait:
        nodes = _follow(client, nodes, shown=not json)
    if json:
        print_json({"nodes": nodes})
    elif wait:
        columns = "node", "chunks", "read", "blocks mended", "chunks damaged", "bad rows"
        print_table(columns, [_row(node) for node in nodes if not node["error"]])
    elif started := [node["node"] for node in nodes if not node["error"]]:
        print(f"Scrubbing {', '.join(started)}. What is mended goes to their logs.")
    for node in nodes:
        if node["error"]:
            raise SetupError(f"{node['node']} was not scrubbed: {node['error']}")
    if damaged := [node["node"] for node in nodes if node["damaged_chunks"]]:
        raise SetupError(f"no good copy could be read for files on {', '.join(damaged)}: see logs")


def _follow(client: Client, started: list[Any], shown: bool) -> list[Any]:
    nodes = {node["node"]: node for node in started}
    with progress("scrubbed", None, shown) as advance:
        while any(node.get("running") for node in nodes.values()):
            time.sleep(_POLL_SECONDS)
            for node in client.admin("GET", "scrub")["nodes"]:
                before = nodes.get(node["node"], {})
                if before.get("running"):
                    advance(max(node.get("size", 0) - before["size"], 0))
                    nodes[node["node"]] = node
    return list(nodes.values())


def _row(node: dict[str, Any]) -> list[object]:
    counts = node["mended_blocks"], node["damaged_chunks"], node["damaged_rows"]
    return [node["node"], node["chunks"], human_size(node["size"]), *counts]
