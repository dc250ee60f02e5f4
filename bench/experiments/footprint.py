"""How soon a cluster is ready, and what an idle node uses."""

import time

from bench.lab import Lab, Table, target_of
from bench.load import load
from bench.report import Cell
from bench.requests import Signer
from bench.watch import watch


def run(lab: Lab) -> list[Table]:
    rows: list[list[Cell]] = []
    settle, idle_seconds = (0.0, 0.2) if lab.quick else (6.0, 10.0)
    began = time.perf_counter()
    with lab.cluster() as cluster:
        ready, target = time.perf_counter() - began, target_of(cluster)
        for buckets in (1, 2) if lab.quick else (1, 200):
            signers = [Signer(target, f"bucket-{n}") for n in range(buckets)]
            for key, body in ("", b""), ("key", b"x"):
                load(target.url, [put for s in signers for put in s.puts([key], body)], 4)
            cluster.wait_until_healthy()
            time.sleep(settle)
            with watch(target) as idle:
                time.sleep(idle_seconds)
            share = 100 * idle.cpu_seconds / idle.seconds / len(target.urls)
            rows.append([buckets, idle.peak_process_bytes / 1e6, share])
    note = (
        f"A new cluster was ready {ready:.2f} s after `serve`. "
        "Memory is a node's own: what is resident, less mapped files."
    )
    columns = ["buckets", "MB in the largest node", "% of a core a node"]
    return [Table("Three idle nodes", columns, rows, note=note)]
