"""What changes between two rings."""

from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from ring.ring import Ring


@dataclass(frozen=True, slots=True)
class Move:
    source: str | None  # None for a replica that is added.
    target: str | None  # None for a replica that is dropped.
    share: float  # The fraction of all keys that have a replica making this move.


def moves(old: Ring, new: Ring) -> list[Move]:
    """The replicas that change device, summed for each pair of devices, the largest first."""
    partitions = max(old.partitions, new.partitions)
    pairs: Counter[tuple[str | None, str | None]] = Counter()
    for partition in range(partitions):
        before = old.row(partition * old.partitions // partitions)
        after = new.row(partition * new.partitions // partitions)
        if before != after:
            left = [name for name in before if name not in after]
            joined = [name for name in after if name not in before]
            pairs.update(zip_longest(left, joined))
    return [Move(*pair, count / partitions) for pair, count in pairs.most_common()]
