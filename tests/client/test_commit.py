import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

from objstore.client import Job, StoreError, committed_objects


@pytest.fixture
def url(bucket):
    return f"s3://{bucket}/out"


@pytest.fixture
def read(client, bucket, url):
    def texts(below="", **options):
        found = committed_objects(url + below, client=client, **options)
        return sorted(client.get(bucket, info.key).decode() for info in found)

    return texts


def run(job, task, text, number=None, name="part-0.txt"):
    with pickle.loads(pickle.dumps(job)).attempt(task, number) as attempt:
        attempt.open(name).write(text.encode())
        return attempt.finish()


def write(client, url, text, mode="error"):
    with Job(url, mode, client=client) as job:
        job.commit([run(job, 0, text)])


def test_only_winning_attempts_remain(client, bucket, url, read, keys):
    job = Job(url, client=client)
    run(job, 0, "killed before it reported")
    killed = job.attempt(1).open("part-1.txt", part_bytes=5 << 20)
    killed.write(bytes(6 << 20))
    job.commit([run(job, 0, "zero"), run(job, 1, "one", 7), run(job, 1, "speculative")])
    assert read() == ["one", "zero"]
    assert len(keys()) == 3
    assert list(client.uploads(bucket)) == []
    manifest = json.loads(client.get(bucket, "out/_SUCCESS"))
    assert manifest["files"][1] == {"name": f"part-0_attempt_{job.id}_m_000001_7.txt", "size": 3}


def test_readers_trust_the_manifest_over_a_straggler(client, url, read):
    job = Job(url, client=client)
    job.commit([run(job, 0, "won", name="day=1/part-0.txt")])
    run(job, 0, "late and larger", name="day=1/part-0.txt")
    assert read() == read("/day=1") == ["won"]


def test_without_a_manifest_the_largest_attempt_counts(client, bucket, url, read):
    job = Job(url, client=client)
    for task, text in [(0, "cut"), (0, "whole"), (0, "c"), (1, "only")]:
        run(job, task, text)
    with pytest.raises(StoreError, match="running or it died"):
        read()
    assert read(unfinished=True) == ["only", "whole"]
    client.put(bucket, "out/_SUCCESS", b"")
    assert read() == ["only", "whole"]
    write(client, url, "added", "append")
    assert read() == ["added", "only", "whole"]


def test_a_job_that_fails_leaves_the_folder_as_it_was(client, url, read, keys):
    write(client, url, "old")
    before = keys()
    with pytest.raises(ZeroDivisionError), Job(url, "overwrite", client=client) as job:
        run(job, 0, "new")
        assert read() == ["old"]
        raise ZeroDivisionError
    assert keys() == before


def test_modes(client, url, read, keys):
    write(client, url, "first")
    with pytest.raises(StoreError, match="not empty"):
        write(client, url, "refused")
    write(client, url, "second", "append")
    assert read() == ["first", "second"]
    write(client, url, "third", "overwrite")
    assert read() == ["third"]
    assert len(keys()) == 2


def test_appends_to_a_folder_and_to_its_partitions_hide_nothing(client, url, read):
    def append(below, name, text):
        with Job(url + below, "append", client=client) as job:
            job.commit([run(job, 0, text, name=name)])

    append("", "day=1/part-0.txt", "a")
    append("/day=1", "part-0.txt", "b")
    assert read() == read("/day=1") == ["a", "b"]
    append("", "day=1/hour=2/part-0.txt", "c")
    assert read() == read("/day=1") == ["a", "b", "c"]


def test_appends_through_different_nodes_all_land(cluster, url, read):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: write(cluster.connect(n % 3), url, str(n), "append"), range(6)))
    assert read() == list("012345")


def test_a_commit_fails_if_a_winner_is_gone(client, bucket, url, keys):
    job = Job(url, client=client)
    output = run(job, 0, "lost")
    client.delete_many(bucket, output.files)
    with pytest.raises(StoreError, match="is gone"):
        job.commit([output])
    assert keys() == []


def test_an_abort_after_the_commit_removes_nothing(client, url, read):
    job = Job(url, client=client)
    job.commit([run(job, 0, "kept")])
    job.abort()
    assert read() == ["kept"]


def test_a_manifest_of_an_unknown_version_is_refused(client, bucket, url, read):
    write(client, url, "text")
    client.put(bucket, "out/_SUCCESS", b'{"format": "objstore-manifest", "version": 2}')
    with pytest.raises(StoreError, match="newer objstore"):
        read()
