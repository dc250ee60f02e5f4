"""What the background jobs cost a node that has other things to do, or nothing."""

import asyncio
import fcntl
import os
import signal
from types import SimpleNamespace

import psutil

from objstore import cores, workers
from objstore.cluster.record import RECORD, Position
from objstore.errors import Unreachable
from objstore.upkeep import expire
from objstore.upkeep.watch import Watch
from tests.groups.nodes import until


def priorities():
    import pyarrow

    policies = {os.sched_getscheduler(thread.id) for thread in psutil.Process().threads()}
    return os.nice(0), policies, pyarrow.cpu_count()


def fetch_then_hang():
    workers.FetchedFile(1).read()
    signal.pause()


def test_a_background_worker_has_the_lowest_priority_and_one_core(monkeypatch):
    monkeypatch.setattr(workers, "IDLE_SECONDS", 0)

    async def ask():
        answer = await workers.Pool(1, in_background=True).run(priorities)
        await asyncio.sleep(0.001)  # Timers fire in order, so the worker has been let go.
        return answer

    assert asyncio.run(ask()) == (19, {os.SCHED_IDLE}, 1)


def test_a_background_worker_holds_a_core_only_while_it_computes(monkeypatch):
    monkeypatch.setattr(workers, "IDLE_SECONDS", 0)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    cores.share()

    def is_free():
        try:
            fcntl.lockf(*cores.descriptors(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        cores.give_back()
        return True

    async def fetch(start, stop):
        assert is_free()
        fetched.set()
        return b"x"

    async def story():
        job = asyncio.create_task(workers.Pool(1, True).run(fetch_then_hang, fetch=fetch))
        await fetched.wait()
        await until(lambda: not is_free())
        job.cancel()
        await until(is_free)

    fetched = asyncio.Event()
    asyncio.run(story())
    os.close(*cores.descriptors())


def test_a_job_is_shown_a_shard_only_when_there_is_news_or_it_asked():
    led, copy = {RECORD: 5, 1: 7, 2: 7}, SimpleNamespace(position=Position(1))
    groups = SimpleNamespace(led_indexes=led.copy)
    watch = Watch(SimpleNamespace(groups=groups, cluster=SimpleNamespace(copy=copy)))
    assert (watch.changed_shards(), watch.changed_shards()) == ([1, 2], [])
    led |= {2: 8, 3: 1}
    assert watch.changed_shards() == [2, 3]
    del led[3]
    watch.again(1)
    watch.again(3)
    assert (watch.changed_shards(), watch.changed_shards()) == ([1], [])
    copy.position = Position(2)
    assert watch.changed_groups() == [RECORD, 1, 2]


def test_expiry_goes_on_when_a_shard_that_it_waits_for_moves_away():
    led, turns = {1: 5}, []

    def agreed_ms(shard):
        if shard not in led:
            raise Unreachable("this node has no copy")
        return 0

    def next_expiry_ms(shard, query):
        asyncio.get_running_loop().call_soon(led.clear)
        return 1000

    groups = SimpleNamespace(
        led=lambda: list(led),
        led_indexes=lambda: turns.append(1) or dict(led),
        holds=led.__contains__,
        agreed_ms=agreed_ms,
        peek=next_expiry_ms,
    )
    cluster = SimpleNamespace(copy=SimpleNamespace(position=Position()))

    async def story():
        parts = SimpleNamespace(groups=groups, cluster=cluster)
        job = asyncio.create_task(expire._delete_at_their_time(parts))
        await until(lambda: len(turns) >= 2 or job.done())
        assert not job.done()

    asyncio.run(story())
