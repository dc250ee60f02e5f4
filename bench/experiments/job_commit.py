"""The write-and-commit phase of a job, as in the SwiftAnalytics paper.

Each task writes its part under an attempt's name. Its commit renames that to the task's name, and
the job's commit renames all parts to their final names. Swift renames by COPY and DELETE.
"""

import os
import time
from urllib.parse import urlsplit

from swiftclient.client import Connection

from bench.lab import Lab, Plot, Table, Target, target_of
from bench.load import load
from bench.report import Cell
from bench.requests import Request, Signer
from bench.workloads import new_bucket
from objstore.client import Client

_TASKS = 8
_AT_ONCE = 4
_PARTS = [f"part-{n}" for n in range(_TASKS)]


def run(lab: Lab) -> list[Table]:
    body = os.urandom(1 << 20) * (1 if lab.quick else 64)
    results = {}
    for ack in 1, 2, 3:
        with lab.cluster() as cluster:
            write, commit = _on_objstore(target_of(cluster), body, ack)
            began = time.perf_counter()
            cluster.wait_until_healthy()
            results[f"objstore, ack {ack}"] = write, commit, time.perf_counter() - began
    if "swift" in lab.peers:
        with lab.peer("swift") as peer:
            results["Swift"] = *_on_swift(peer, body), 0.0
    swift = sum(results.get("Swift", ()))
    rows: list[list[Cell]] = [
        [store, write, commit, swift / (write + commit) or None, late]
        for store, (write, commit, late) in results.items()
    ]
    columns = ["store", "write s", "commit s", "times faster than Swift", "then healthy after s"]
    title = f"Writing and committing {_TASKS} parts of {len(body) >> 20} MiB, three replicas"
    return [Table(title, columns, rows, Plot("store", columns[1:3], label="seconds"))]


def _on_objstore(target: Target, body: bytes, ack: int) -> tuple[float, float]:
    with (
        new_bucket(target) as bucket,
        Client(target.url, target.access_key, target.secret_key) as c,
    ):
        signer = Signer(target, bucket, x_objstore_location="local", x_objstore_ack=str(ack))
        puts = list(signer.puts((f"attempts/{part}" for part in _PARTS), body))
        os.sync()
        write = load(signer.url, puts, _AT_ONCE).seconds
        began = time.perf_counter()
        for part in _PARTS:
            c.rename(bucket, f"attempts/{part}", f"tasks/{part}")
        c.rename_prefix(bucket, "tasks/", "out/")
        commit = time.perf_counter() - began
        load(signer.url, Signer(target, bucket).gets((f"out/{p}" for p in _PARTS), body), 2)
    return write, commit


def _on_swift(target: Target, body: bytes) -> tuple[float, float]:
    swift = Connection(f"{target.url}/auth/v1.0", target.access_key, target.secret_key)
    swift.put_container("job")
    where = urlsplit(swift.url)

    def each_part(method: str, folder: str, data: bytes = b"", to: str = "") -> float:
        requests = []
        for part in _PARTS:
            lines = [f"{method} {where.path}/job/{folder}/{part} HTTP/1.1", f"Host: {where.netloc}"]
            lines += [f"X-Auth-Token: {swift.token}", f"Content-Length: {len(data)}"]
            lines += [f"Destination: job/{to}/{part}"] if to else []
            requests.append(Request("\r\n".join([*lines, "", ""]).encode(), data))
        return load(target.url, requests, _AT_ONCE).seconds

    os.sync()
    write, commit = each_part("PUT", "attempts", body), 0.0
    for old, new in ("attempts", "tasks"), ("tasks", "out"):
        commit += each_part("COPY", old, to=new) + each_part("DELETE", old)
    assert swift.get_object("job", f"out/{_PARTS[-1]}")[1] == body
    return write, commit
