import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from botocore.exceptions import ClientError

from tests.cluster.load import Writers

LARGE = os.urandom(200_000)


@pytest.mark.parametrize("fault", ["stopped", "frozen"])
def test_reads_and_writes_go_on_without_any_one_node(own_cluster, fault):
    cluster = own_cluster
    bucket = cluster.new_bucket()
    for victim in range(3):
        writer, reader = cluster.client((victim + 1) % 3), cluster.client((victim + 2) % 3)
        writer.put_object(Bucket=bucket, Key="before", Body=LARGE)
        with getattr(cluster, fault)(victim):
            assert reader.get_object(Bucket=bucket, Key="before")["Body"].read() == LARGE
            for key, body in (("small", b"%d" % victim), ("large", LARGE[victim:])):
                writer.put_object(Bucket=bucket, Key=key, Body=body)
                assert reader.get_object(Bucket=bucket, Key=key)["Body"].read() == body
            status = cluster.admin("GET", "status", node=(victim + 1) % 3)
            assert not status["healthy"]
            assert [n["id"] for n in status["nodes"] if n["state"] == "down"] == [f"n{victim}"]
        cluster.wait_until_healthy()
        assert cluster.holders(bucket, "large") == {"n0", "n1", "n2"}


def test_buckets_can_be_made_while_a_node_is_down(own_cluster):
    with own_cluster.stopped("n2"):
        buckets = [own_cluster.new_bucket() for _ in range(4)]
        for bucket in buckets:
            own_cluster.s3.put_object(Bucket=bucket, Key="k", Body=b"v")
    own_cluster.wait_until_healthy()
    with own_cluster.stopped("n0"):
        s3 = own_cluster.client("n2")
        assert all(s3.get_object(Bucket=b, Key="k")["Body"].read() == b"v" for b in buckets)
    own_cluster.wait_until_healthy()


def test_every_acknowledged_write_survives_the_death_of_all_nodes(own_cluster):
    buckets = [own_cluster.new_bucket() for _ in range(2)]
    with Writers(own_cluster, buckets, range(3)) as writers:
        writers.wait_for_more(100)
        own_cluster.crash()
    own_cluster.start()
    writers.verify()
    own_cluster.wait_until_healthy()


def test_a_node_that_is_told_to_stop_hands_over_and_fails_no_request(own_cluster):
    buckets = [own_cluster.new_bucket() for _ in range(3)]
    busiest = max(own_cluster.wait_until_healthy()["nodes"], key=lambda node: node["leads"])["id"]
    others = sorted({"n0", "n1", "n2"} - {busiest})
    with Writers(own_cluster, buckets, others) as writers:
        writers.wait_for_more(10)
        with own_cluster.stopped(busiest, signal.SIGTERM):
            status = own_cluster.admin("GET", "status", node=others[0])
            writers.wait_for_more(10)
    assert status["progress"]["shards_without_leader"] == []
    assert writers.failures == []
    writers.verify()
    log = map(json.loads, (own_cluster.data / f"{busiest}.log").read_text().splitlines())
    assert any(line["message"] == "stopping" and line["node"] == busiest for line in log)


def test_one_of_nine_racing_creates_wins(cluster, bucket):
    clients = [cluster.client(number % 3) for number in range(9)]
    start = threading.Barrier(9)

    def create(number, key, padding):
        start.wait()
        try:
            body = b"%d" % number + padding
            clients[number].put_object(Bucket=bucket, Key=key, Body=body, IfNoneMatch="*")
        except ClientError as error:
            return error.response["ResponseMetadata"]["HTTPStatusCode"]
        return 200

    with ThreadPoolExecutor(9) as pool:
        for turn in range(12):
            key, padding = f"key-{turn}", LARGE if turn % 3 == 0 else b""
            statuses = list(pool.map(create, range(9), [key] * 9, [padding] * 9))
            assert sorted(statuses) == [200] + [412] * 8
            stored = cluster.s3.get_object(Bucket=bucket, Key=key)["Body"].read()
            assert stored == b"%d" % statuses.index(200) + padding
