"""Renaming a folder of 10,000 keys, against copying and deleting each."""

import time
from statistics import median

from bench.lab import Lab, Plot, Table, Target, target_of
from bench.load import load
from bench.report import Cell
from bench.requests import Request, Signer
from bench.workloads import new_bucket
from objstore.client import Client

_BODY = bytes(range(256)) * 16


def run(lab: Lab) -> list[Table]:
    keys = [f"{n:05}" for n in range(200 if lab.quick else 10_000)]
    with lab.cluster() as cluster:
        ours = target_of(cluster)
        renamed = _rename(ours, keys)
        results = {
            "objstore: rename": renamed,
            "objstore: copy and delete": _copy_and_delete(ours, keys),
        }
    if "seaweedfs" in lab.peers:
        with lab.peer("seaweedfs") as peer:
            results["SeaweedFS: copy and delete"] = _copy_and_delete(peer, keys)
    rows: list[list[Cell]] = [[way, took, took / renamed] for way, took in results.items()]
    note = (
        "Objects of 4 KiB. Copies go 16 at a time and deletes 1,000 to a request. "
        "The rename is the median of five."
    )
    plot = Plot("way", ["seconds"], log_y=True)
    columns = ["way", "seconds", "times the rename"]
    return [Table(f"Moving {len(keys):,} keys", columns, rows, plot, note)]


def _fill(target: Target, bucket: str, keys: list[str]) -> None:
    load(target.url, Signer(target, bucket).puts((f"0/{key}" for key in keys), _BODY), 32)


def _check(target: Target, bucket: str, prefix: str, keys: list[str]) -> None:
    pages = target.s3().get_paginator("list_objects_v2").paginate(Bucket=bucket)
    assert list(pages.search("Contents[].Key")) == [prefix + key for key in keys]


def _rename(target: Target, keys: list[str]) -> float:
    with (
        new_bucket(target) as bucket,
        Client(target.url, target.access_key, target.secret_key) as c,
    ):
        _fill(target, bucket, keys)
        times = []
        for n in range(5):
            began = time.perf_counter()
            c.rename_prefix(bucket, f"{n}/", f"{n + 1}/")
            times.append(time.perf_counter() - began)
            _check(target, bucket, f"{n + 1}/", keys)
    return median(times)


def _copy_and_delete(target: Target, keys: list[str]) -> float:
    with new_bucket(target) as bucket:
        _fill(target, bucket, keys)
        s3 = target.s3()
        copies: list[Request] = []
        for key in keys:
            signer = Signer(target, bucket, x_amz_copy_source=f"/{bucket}/0/{key}")
            copies += signer.puts([f"1/{key}"], b"")
        began = time.perf_counter()
        load(target.url, copies, 16)
        for at in range(0, len(keys), 1000):
            batch = [{"Key": f"0/{key}"} for key in keys[at : at + 1000]]
            s3.delete_objects(Bucket=bucket, Delete={"Objects": batch, "Quiet": True})
        took = time.perf_counter() - began
        _check(target, bucket, "1/", keys)
    return took
