"""Drives that really run out of space: each is a small tmpfs. Needs root."""

import contextlib
import errno
import itertools
import shutil
import subprocess

import pytest

from objstore.errors import StoreError
from objstore.local import wait_for
from tests.chunks.drives import MIB, NODES, files_of, get, put, random_body
from tests.harness import Cluster

# The least reserve that the docs allow, which leaves 24 MiB for data.
SETTINGS = {"collect_grace_seconds": 2, "reserved_bytes": 64 * MIB}


@pytest.fixture
def small_cluster(tmp_path):
    with contextlib.ExitStack() as undo:

        def start(nodes):
            cluster = Cluster(nodes, folder=tmp_path, settings=SETTINGS)
            for drive in map(cluster.drive, range(nodes)):
                drive.mkdir(parents=True)
                subprocess.run(
                    ["mount", "-t", "tmpfs", "-o", "size=88m", "none", drive], check=True
                )
                undo.callback(subprocess.run, ["umount", "--lazy", drive], check=True)
            return undo.enter_context(cluster)

        yield start


@contextlib.contextmanager
def filled(drive):
    """Another program takes every byte, the reserve too."""
    filler = drive / "filler"
    with filler.open("wb", buffering=0) as file, pytest.raises(OSError) as full:
        while True:
            file.write(bytes(MIB))
    assert full.value.errno == errno.ENOSPC
    yield
    filler.unlink()


def is_stored(cluster, bucket, key, body):
    """False if it was refused for want of space."""
    try:
        put(cluster, bucket, key, body)
    except StoreError as refusal:
        assert refusal.status == 507, refusal
        return False
    return True


@pytest.mark.parametrize(("nodes", "size"), [(1, 3 * MIB), (3, 3 * MIB), (1, 60_000), (3, 60_000)])
def test_uploads_fill_the_drives_and_deletes_make_room_again(small_cluster, nodes, size):
    cluster = small_cluster(nodes)
    bucket, body = cluster.new_bucket(), random_body(size)
    names = (f"k{number}" for number in itertools.count())
    keys = list(itertools.takewhile(lambda key: is_stored(cluster, bucket, key, body), names))
    assert len(keys) * size > 8 * MIB
    assert shutil.disk_usage(cluster.drive(0)).free > 0

    cluster.crash()
    cluster.start()
    with cluster.connect() as client:
        assert {item.key for item in client.objects(bucket)} == set(keys)
        assert all(client.get(bucket, key) == body for key in keys)
        client.delete_many(bucket, keys)
    wait_for(lambda: is_stored(cluster, bucket, "again", body), "room")
    assert get(cluster, bucket, "again") == body


def test_a_lone_drive_with_no_byte_left_serves_reads_even_after_a_crash(small_cluster):
    cluster = small_cluster(1)
    bucket, bodies = cluster.new_bucket(), {"large": random_body(MIB), "small": b"small"}
    for key, body in bodies.items():
        put(cluster, bucket, key, body)
    with filled(cluster.drive(0)):
        assert not is_stored(cluster, bucket, "large", random_body(MIB))
        wait_for(lambda: "the drive is full" in cluster.logs(), cluster.logs)
        assert {key: get(cluster, bucket, key) for key in bodies} == bodies
        cluster.crash()
        cluster.start()
        assert {key: get(cluster, bucket, key) for key in bodies} == bodies
        assert not is_stored(cluster, bucket, "small", b"other")
    wait_for(lambda: is_stored(cluster, bucket, "new", bodies["large"]), "room")
    cluster.wait_until_healthy()


def test_two_drives_serve_while_the_third_has_no_byte_left_and_it_catches_up(small_cluster):
    cluster = small_cluster(3)
    bucket = cluster.new_bucket()
    bodies = {f"k{number}": random_body(60_000) for number in range(40)}
    bodies["large"] = random_body(2 * MIB)
    full = max(cluster.wait_until_healthy()["nodes"], key=lambda node: node["leads"])["id"]
    with filled(cluster.drive(full)):
        for number, (key, body) in enumerate(bodies.items()):
            put(cluster, bucket, key, body, number % 3)
        assert all(get(cluster, bucket, key, full) == body for key, body in bodies.items())
        assert not cluster.status()["healthy"]
    cluster.wait_until_healthy()
    for node in NODES:
        assert [path.read_bytes() for path in files_of(cluster, node, body)] == [bodies["large"]]
