"""Comparing rates on a machine whose speed drifts."""

from collections.abc import Callable, Mapping
from typing import TypeVar

K = TypeVar("K")
R = TypeVar("R")


def in_turns(
    runs: Mapping[K, Callable[[], R]], rounds: int, rate: Callable[[R], float]
) -> dict[K, R]:
    """Runs each once a round, so that all meet the same drift, and keeps each one's median."""
    results: dict[K, list[R]] = {name: [] for name in runs}
    for _ in range(rounds):
        for name, run in runs.items():
            results[name].append(run())
    return {name: sorted(each, key=rate)[(rounds - 1) // 2] for name, each in results.items()}
