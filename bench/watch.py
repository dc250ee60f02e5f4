"""What a target's servers use while something runs."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from bench.target import Target

_SAMPLE_SECONDS = 0.5


@dataclass
class Use:
    seconds: float = 0
    cpu_seconds: float = 0
    written_bytes: int = 0
    peak_bytes: int = 0  # Of all its processes together.
    peak_process_bytes: int = 0


@contextmanager
def watch(target: Target) -> Iterator[Use]:
    """The figures are filled in when the block ends."""
    use, over = Use(), threading.Event()

    def sample() -> None:
        memory = target.memory_bytes()
        use.peak_bytes = max(use.peak_bytes, sum(memory))
        use.peak_process_bytes = max([use.peak_process_bytes, *memory])

    def keep_sampling() -> None:
        while not over.wait(_SAMPLE_SECONDS):
            sample()

    sampler = threading.Thread(target=keep_sampling)
    sampler.start()
    cpu, written, began = target.cpu_seconds(), target.written_bytes(), time.perf_counter()
    try:
        yield use
    finally:
        use.seconds = time.perf_counter() - began
        use.cpu_seconds = target.cpu_seconds() - cpu
        use.written_bytes = target.written_bytes() - written
        over.set()
        sampler.join()
        sample()
