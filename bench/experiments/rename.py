"""Renaming one object, against copying it on the server and copying its bytes."""

import os
import time
from collections.abc import Callable
from statistics import median
from typing import Any

from bench.lab import Lab, Plot, Table, Target, target_of
from bench.load import load
from bench.report import Cell
from bench.requests import Signer
from bench.workloads import new_bucket
from objstore.local import LocalCluster


def run(lab: Lab) -> list[Table]:
    rows = []
    with lab.cluster() as cluster, new_bucket(target := target_of(cluster)) as bucket:
        for mebibytes in (1, 2) if lab.quick else (1, 16, 128, 1024):
            lab.say(f"{mebibytes} MiB")
            rows.append(_measure(cluster, target, bucket, mebibytes))
    ways = ["rename ms", "CopyObject and delete ms", "copy by bytes and delete ms"]
    columns = ["MiB", *ways, "rename: data bytes written", "CopyObject: data bytes written"]
    plot = Plot("MiB", ways, "line", "ms", log_x=True, log_y=True)
    return [Table("Moving one object", columns, rows, plot)]


def _measure(cluster: LocalCluster, target: Target, bucket: str, mebibytes: int) -> list[Cell]:
    s3, signer = target.s3(), Signer(target, bucket)
    body = os.urandom(1 << 20) * mebibytes
    names = [f"{mebibytes}/0"]
    load(signer.url, signer.puts(names, body), 1)
    cluster.wait_until_healthy()

    def move(how: Callable[[str, str], Any]) -> float:
        names.append(f"{mebibytes}/{len(names)}")
        began = time.perf_counter()
        how(*names[-2:])
        return 1000 * (time.perf_counter() - began)

    def rename(old: str, new: str) -> None:
        s3.rename_object(Bucket=bucket, Key=new, RenameSource=f"/{bucket}/{old}")

    def copy(old: str, new: str) -> None:
        s3.copy_object(Bucket=bucket, Key=new, CopySource=f"{bucket}/{old}")
        s3.delete_object(Bucket=bucket, Key=old)

    def copy_bytes(old: str, new: str) -> None:
        load(signer.url, signer.gets([old], body), 1)
        load(signer.url, signer.puts([new], body), 1)
        s3.delete_object(Bucket=bucket, Key=old)

    times, written = [], []
    for how in rename, copy:
        before = _data_files(cluster)
        times.append(median(map(move, [how] * 9)))
        cluster.wait_until_healthy()
        written.append(sum(size for _, size in _data_files(cluster) - before))
    assert written == [0, 0], f"a rename and a copy wrote {written} bytes"
    times.append(median(move(copy_bytes) for _ in range(1 if mebibytes > 500 else 3)))
    load(signer.url, signer.gets(names[-1:], body), 1)
    return [mebibytes, *times, *written]


def _data_files(cluster: LocalCluster) -> set[tuple[int, int]]:
    """The inode and size of each file of chunks or checksums. A hard link adds none."""
    found = set()
    for path in cluster.data.glob("*/chunks/**/*"):
        try:
            if path.is_file():
                found.add((path.stat().st_ino, path.stat().st_size))
        except FileNotFoundError:  # Collected meanwhile.
            continue
    return found
