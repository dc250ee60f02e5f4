"""Clients that write until told to stop, and remember what was acknowledged."""

import itertools
import random
import threading

from objstore.errors import StoreError
from objstore.local import wait_for


def body_of(key):
    """Every fourth body is too large to be kept inline."""
    number = int(key.rpartition("-")[2])
    return random.Random(key).randbytes(100_000 if number % 4 == 0 else 500)


class Writers:
    def __init__(self, cluster, buckets, nodes):
        self.acknowledged = []
        self.failures = []
        self._cluster = cluster
        self._buckets = buckets
        self._stop = threading.Event()
        self._threads = [threading.Thread(target=self._write, args=[node]) for node in nodes]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def wait_for_more(self, count):
        target = len(self.acknowledged) + count
        wait_for(lambda: len(self.acknowledged) >= target, lambda: f"writes: {self.failures[-3:]}")

    def verify(self, node=0):
        with self._cluster.connect(node) as client:
            wrong = [item for item in self.acknowledged if client.get(*item) != body_of(item[1])]
        assert self.acknowledged and not wrong

    def _write(self, node):
        with self._cluster.connect(node, attempts=1) as client:
            for number, bucket in enumerate(itertools.cycle(self._buckets)):
                key = f"{id(self)}/{node}-{number}"
                try:
                    client.put(bucket, key, body_of(key))
                    self.acknowledged.append((bucket, key))
                except (StoreError, OSError) as error:
                    self.failures.append(error)
                if self._stop.wait(0.04):
                    return
