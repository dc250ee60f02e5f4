"""`objstore node`."""

from pathlib import Path
from typing import TYPE_CHECKING

from objstore.cli.output import Flag, Json, print_json

if TYPE_CHECKING:
    from objstore.node.spec import NodeSpec


def node(*, config: Path, init: Flag = False, check: Flag = False, json: Json = False) -> None:
    """Run one host of a cluster: a node for each drive and each proxy in its config file.

    Example: `objstore node --config /etc/objstore/node.toml`

    Parameters
    ----------
    config
        The host's config file.
    init
        Make this host's empty drives a new cluster, and exit. Run it once, on one host.
    check
        Read the config file, list its nodes, and exit.
    """
    from objstore.node.config import load_config
    from objstore.node.hosting import found_cluster, run_host

    def show(specs: "list[NodeSpec]") -> None:
        if json:
            print_json({"nodes": {spec.id: spec.url for spec in specs}})
        else:
            verb = "would serve" if check else "serves"
            print(*(f"{spec.id} {verb} at {spec.url}" for spec in specs), sep="\n", flush=True)

    if check:
        show(load_config(config)[1])
    elif init:
        credentials, path = found_cluster(config)
        if json:
            print_json({"endpoint": credentials.endpoint, "credentials": str(path)})
        else:
            print(f"Founded a cluster. Its admin key is in {path}: move that to a safe place.")
            print(f"Start it with `objstore node --config {config}`.")
    else:
        run_host(config, show)
