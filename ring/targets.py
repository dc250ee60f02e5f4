"""How many replicas each device should hold: by weight, as far as spreading them allows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ring.devices import Device


@dataclass
class _Domain:
    """The cluster, a zone, a host or a device. Amounts are in replicas per partition."""

    members: list[int]
    weight: float
    children: list["_Domain"] = field(default_factory=list)
    least: int = 0
    most: int = 1
    share: float = 0.0

    def leaves(self) -> Iterator["_Domain"]:
        if not self.children:
            yield self
        for child in self.children:
            yield from child.leaves()


class Targets:
    """The fair shares of the devices, which all have weight, in rows of `width` replicas."""

    def __init__(self, devices: Sequence[Device], width: int) -> None:
        self._width = width
        hosts = _group(
            [_Domain([index], device.weight) for index, device in enumerate(devices)],
            [(device.zone, device.host) for device in devices],
            width,
        )
        zones = _group(hosts, [(device.zone,) for device in devices], width)
        (self._root,) = _group(zones, [()] * len(devices), width)
        _share_out(self._root, width)

    @property
    def smallest_share(self) -> float:
        return min(leaf.share for leaf in self._root.leaves())

    def slots(self, partitions: int, held: Sequence[int]) -> dict[int, int]:
        """Whole slots by device index, with each host's and each zone's devices side by side."""
        return dict(_round(self._root, self._width * partitions, partitions, held))


def _group(children: list[_Domain], names: Sequence[tuple[str, ...]], width: int) -> list[_Domain]:
    families: dict[tuple[str, ...], list[_Domain]] = {}
    for child in children:
        families.setdefault(names[child.members[0]], []).append(child)
    # With enough domains each takes at most one replica; with too few, at least one.
    enough = len(families) >= width
    return [
        _Domain(
            members=[member for child in family for member in child.members],
            weight=sum(child.weight for child in family),
            children=family,
            least=0 if enough else max(1, sum(child.least for child in family)),
            most=1 if enough else sum(child.most for child in family),
        )
        for family in families.values()
    ]


def _share_out(domain: _Domain, share: float) -> None:
    domain.share = share
    free = domain.children
    while free:
        weight = sum(child.weight for child in free)
        fair = [(child, share * (child.weight / weight)) for child in free]
        over = sum(max(0.0, amount - child.most) for child, amount in fair)
        under = sum(max(0.0, child.least - amount) for child, amount in fair)
        # Settle the side that is further out of bounds: sharing the rest anew cannot undo that.
        free = []
        for child, amount in fair:
            if over == under == 0:
                _share_out(child, amount)
            elif amount > child.most if over >= under else amount < child.least:
                _share_out(child, child.most if over >= under else child.least)
                share -= child.share
            else:
                free.append(child)


def _round(
    domain: _Domain, slots: int, partitions: int, held: Sequence[int]
) -> Iterator[tuple[int, int]]:
    if not domain.children:
        yield domain.members[0], slots
        return
    exact = [round(max(0.0, child.share) * partitions, 6) for child in domain.children]
    whole = [math.floor(amount) for amount in exact]

    def claim(index: int) -> tuple[bool, bool, float]:
        # Rounding up those that hold the extra slot already saves moving it.
        holds = sum(held[member] for member in domain.children[index].members)
        return exact[index] > whole[index], holds > whole[index], exact[index] - whole[index]

    for index in sorted(range(len(whole)), key=claim, reverse=True)[: slots - sum(whole)]:
        whole[index] += 1
    for child, amount in zip(domain.children, whole, strict=True):
        yield from _round(child, amount, partitions, held)
