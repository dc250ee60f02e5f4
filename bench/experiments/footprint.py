"""How soon a cluster is ready, what an idle node uses, and its memory under one huge object."""

import hashlib
import http.client
import os
import time
from urllib.parse import urlsplit

from bench.lab import Lab, Table, Target, target_of
from bench.load import Signer, load
from bench.report import Cell
from bench.watch import watch
from bench.workloads import new_bucket


def run(lab: Lab) -> list[Table]:
    mebibytes = 80 if lab.quick else 5 << 10
    began = time.perf_counter()
    with lab.cluster() as cluster:
        ready = time.perf_counter() - began
        target = target_of(cluster)
        with new_bucket(target) as bucket:
            load(target.url, Signer(target, bucket).puts(map(str, range(100)), b"x"), 4)
            with watch(target) as idle:
                time.sleep(0.2 if lab.quick else 10)
            lab.say(f"{mebibytes} MiB up and down")
            with watch(target) as busy:
                _round_trip(target, bucket, mebibytes)
    rows: list[list[Cell]] = [
        ["seconds from `serve` to ready", ready],
        ["idle: MB in the largest node", idle.peak_process_bytes / 1e6],
        ["idle: % of a core per node", 100 * idle.cpu_seconds / idle.seconds / len(target.urls)],
        [
            f"{mebibytes} MiB up and down: peak MB in the largest node",
            busy.peak_process_bytes / 1e6,
        ],
        [f"{mebibytes} MiB up and down: seconds", busy.seconds],
    ]
    note = "Memory is a node's own: what is resident, less mapped files."
    return [Table("Three nodes", ["figure", "value"], rows, note=note)]


def _round_trip(target: Target, bucket: str, mebibytes: int) -> None:
    """One PUT through one node and one GET through another, with every MiB different."""
    block, sent, received = os.urandom((1 << 20) - 8), hashlib.sha1(), hashlib.sha1()
    for node, method in enumerate(("PUT", "GET")):
        signer = Signer(target, bucket, node)
        connection = http.client.HTTPConnection(urlsplit(signer.url).netloc, timeout=120)
        connection.send(signer.head(method, "huge", "UNSIGNED-PAYLOAD", mebibytes << 20))
        for n in range(mebibytes if method == "PUT" else 0):
            sent.update(piece := n.to_bytes(8) + block)
            connection.send(piece)
        answer = http.client.HTTPResponse(connection.sock)
        answer.begin()
        assert answer.status == 200, answer.read()
        while piece := answer.read(1 << 20):
            received.update(piece)
        connection.close()
    assert sent.digest() == received.digest()
