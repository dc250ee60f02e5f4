"""Runs in Swift's own environment: `rings FOLDER PORTS_JSON`, or `KIND FOLDER CONFIG`."""

import json
import logging
import runpy
import sys


def build_rings(folder: str, ports: dict[str, list[int]]) -> None:
    from swift.common.ring import RingBuilder

    for kind, servers in ports.items():
        builder = RingBuilder(part_power=8, replicas=len(servers), min_part_hours=1)
        for zone, port in enumerate(servers):
            place = {"region": 0, "zone": zone, "ip": "127.0.0.1", "port": port, "weight": 1}
            builder.add_dev(place | {"device": f"drive{zone}"})
        builder.rebalance(seed=0)
        builder.get_ring().save(f"{folder}/{kind}.ring.gz")


def serve(kind: str, folder: str, config: str) -> None:
    from swift.common import storage_policy, utils

    # Swift reads /etc/swift and logs to syslog unless told otherwise before it starts.
    utils.logs.ThreadSafeSysLogHandler = lambda **_: logging.StreamHandler(sys.__stderr__)
    utils.set_swift_dir(folder)
    storage_policy.reload_storage_policies()
    sys.argv = [kind, config]
    runpy.run_module(f"swift.{kind.replace('object', 'obj')}.server")["main"]()


if __name__ == "__main__":
    role, where, detail = sys.argv[1:]
    if role == "rings":
        build_rings(where, json.loads(detail))
    else:
        serve(role, where, detail)
