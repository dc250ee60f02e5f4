"""Read strategies: in which order to ask the replicas of a chunk.

All but `adaptive` follow Islam et al., "Efficient Data Access Strategies for Hadoop and Spark on
HPC Cluster with Heterogeneous Storage".
"""

from collections.abc import Sequence
from typing import NamedTuple

__all__ = ["STRATEGIES", "Attempt", "Replica", "plan"]

STRATEGIES = ("local", "greedy", "balanced", "nbd", "sbd", "dld", "adaptive")
NETWORK, STORAGE = "network", "storage"

# Seconds to read 1 MiB. They rank the tiers, and are `adaptive`'s guess until it has measured.
_TIER_SECONDS = {"ram": 0.0005, "ssd": 0.002, "hdd": 0.008}
_HOP_SECONDS = 0.001
_MAX_GUESS_SCALE = 12


class Replica(NamedTuple):
    node: str
    tier: str
    distance: int  # 0 on the reader's node, 1 on its host, 2 in its zone, 3 elsewhere.
    seconds: float | None = None  # Measured time for 1 MiB, without the wait for other reads.
    queue: float = 0  # Reads that a new one would wait for.


class Attempt(NamedTuple):
    node: str
    unless_busy: str = ""  # The holder refuses when this, NETWORK or STORAGE, is saturated.


def plan(
    strategy: str, replicas: Sequence[Replica], draw: float = 0, local_ratio: float = 0.5
) -> list[Attempt]:
    """Every replica, best first. Equals keep their order, so shuffle them to spread the load.

    `draw` is uniform in [0, 1): `balanced` reads locally when it is under `local_ratio`.
    """
    if strategy == "balanced":
        strategy = "dld" if draw < local_ratio else "greedy"
    if strategy in ("nbd", "sbd"):
        return _fastest_unless_busy(replicas, NETWORK if strategy == "nbd" else STORAGE)
    if strategy == "adaptive":
        replicas = _with_guesses(replicas)
    if strategy not in _ORDERS:
        raise ValueError(f"unknown read strategy {strategy!r}: use one of {', '.join(STRATEGIES)}")
    return [Attempt(replica.node) for replica in sorted(replicas, key=_ORDERS[strategy])]


def _fastest_unless_busy(replicas: Sequence[Replica], limit: str) -> list[Attempt]:
    greedy = plan("greedy", replicas)
    if len(replicas) < 2 or min(replicas, key=_fastest).distance == 0:
        return greedy
    first = greedy[0]
    others = [attempt for attempt in plan("dld", replicas) if attempt != first]
    return [Attempt(first.node, limit), *others, first]


def _with_guesses(replicas: Sequence[Replica]) -> list[Replica]:
    """Takes an unmeasured replica to be as far off its tier's speed as the best measured one.

    Only up to a point, or a failing SSD would make every untried HDD look worse still.
    """
    ratios = [r.seconds / _tier_seconds(r) for r in replicas if r.seconds is not None]
    scale = min([*ratios, _MAX_GUESS_SCALE]) if ratios else 1
    return [r._replace(seconds=r.seconds or scale * _tier_seconds(r)) for r in replicas]


def _tier_seconds(replica: Replica) -> float:
    return _TIER_SECONDS.get(replica.tier, _TIER_SECONDS["hdd"])


def _nearest(replica: Replica) -> tuple[float, ...]:
    return (replica.distance,)


def _fastest(replica: Replica) -> tuple[float, ...]:
    return _tier_seconds(replica), replica.distance


def _local_or_fastest(replica: Replica) -> tuple[float, ...]:
    return replica.distance > 0, *_fastest(replica)


def _soonest(replica: Replica) -> tuple[float, ...]:
    # Speed counts for more than one read: it lasts, while a queue is old news once it is reported.
    return ((replica.seconds or 0) * (3 + replica.queue) + _HOP_SECONDS * replica.distance,)


_ORDERS = {"local": _nearest, "greedy": _fastest, "dld": _local_or_fastest, "adaptive": _soonest}
