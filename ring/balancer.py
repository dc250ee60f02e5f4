"""Bringing every device to its target with few moves.

Slots pass straight from devices with too many to devices with too few. Where zones forbid that,
they pass along a chain of devices, found by a breadth-first search as in bipartite matching. Both
are tried on ever dearer slots: see `_Cost`.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from enum import IntEnum
from random import Random

from ring.table import EMPTY, Table

_TRIES = 12  # Random takers offered a slot before it is left to the search.


class _Cost(IntEnum):
    MOVING_ANYWAY = 0
    FIRST_OF_PARTITION = 1
    SECOND_OF_PARTITION = 2


class Balancer:
    def __init__(self, table: Table, targets: Mapping[int, int], random: Random) -> None:
        self._table = table
        self._random = random
        self._moved: set[int] = set()
        self._touched: set[int] = set()  # Partitions with a moved slot.
        self._held: list[set[int]] = [set() for _ in targets]
        for slot, device in enumerate(table.slots):
            if device != EMPTY:
                self._held[device].add(slot)
        self._surplus = [len(held) - targets[device] for device, held in enumerate(self._held)]

    def run(self) -> None:
        self._fill_empty_slots()
        for cost in _Cost:
            self._move_directly(cost)
            self._move_along_chains(cost)

    def _fill_empty_slots(self) -> None:
        empty = [slot for slot, device in enumerate(self._table.slots) if device == EMPTY]
        self._random.shuffle(empty)
        takers = self._takers()
        devices = range(len(self._held))
        for slot in empty:
            if not self._offer(slot, takers):
                neighbours = self._table.neighbours(slot)
                by_need = sorted(devices, key=self._surplus.__getitem__)
                self._move(slot, next(d for d in by_need if self._table.fits(d, neighbours)))

    def _move_directly(self, cost: _Cost) -> None:
        takers = self._takers()
        slots = [slot for device in self._givers() for slot in self._held[device]]
        self._random.shuffle(slots)
        for slot in slots:
            if self._surplus[self._table.slots[slot]] > 0 and self._cost(slot) <= cost:
                self._offer(slot, takers)

    def _move_along_chains(self, cost: _Cost) -> None:
        dead_ends: set[int] = set()
        for giver in self._givers():
            while self._surplus[giver] > 0 and giver not in dead_ends:
                reached: dict[int, int] = {}  # Device, and the slot that it would take.
                taker = self._search(giver, cost, reached, dead_ends)
                if taker is None:
                    dead_ends.update(reached, [giver])
                else:
                    for slot, device in list(self._chain(taker, reached)):
                        self._move(slot, device)

    def _search(
        self, giver: int, cost: _Cost, reached: dict[int, int], dead_ends: set[int]
    ) -> int | None:
        table = self._table
        unseen: dict[str, list[int]] = {}
        for device, zone in enumerate(table.zones):
            if device != giver and device not in dead_ends:
                unseen.setdefault(zone, []).append(device)
        queue = deque([giver])
        while queue:
            holder = queue.popleft()
            used = {slot // table.width for slot, _ in self._chain(holder, reached)}
            for slot in sorted(self._held[holder], key=self._cost):
                if self._cost(slot) > cost:
                    break
                if slot // table.width in used:
                    continue
                for device in self._take_fitting(slot, unseen):
                    reached[device] = slot
                    if self._surplus[device] < 0:
                        return device
                    queue.append(device)
        return None

    def _take_fitting(self, slot: int, unseen: dict[str, list[int]]) -> Iterator[int]:
        neighbours = self._table.neighbours(slot)
        for zone in [zone for zone in unseen if self._table.zone_fits(zone, neighbours)]:
            for device in unseen.pop(zone):
                if self._table.fits(device, neighbours):
                    yield device
                else:
                    unseen.setdefault(zone, []).append(device)

    def _chain(self, device: int, reached: dict[int, int]) -> Iterator[tuple[int, int]]:
        while device in reached:
            yield reached[device], device
            device = self._table.slots[reached[device]]

    def _givers(self) -> list[int]:
        return [device for device, surplus in enumerate(self._surplus) if surplus > 0]

    def _takers(self) -> list[int]:
        """Each device once for every slot that it lacks."""
        return [device for device, surplus in enumerate(self._surplus) for _ in range(-surplus)]

    def _offer(self, slot: int, takers: list[int]) -> bool:
        neighbours = self._table.neighbours(slot)
        for _ in range(min(_TRIES, len(takers))):
            index = int(self._random.random() * len(takers))
            if self._table.fits(takers[index], neighbours):
                takers[index], takers[-1] = takers[-1], takers[index]
                self._move(slot, takers.pop())
                return True
        return False

    def _cost(self, slot: int) -> _Cost:
        if slot in self._moved:
            return _Cost.MOVING_ANYWAY
        if slot // self._table.width in self._touched:
            return _Cost.SECOND_OF_PARTITION
        return _Cost.FIRST_OF_PARTITION

    def _move(self, slot: int, device: int) -> None:
        previous = self._table.slots[slot]
        if previous != EMPTY:
            self._held[previous].remove(slot)
            self._surplus[previous] -= 1
        self._table.slots[slot] = device
        self._held[device].add(slot)
        self._surplus[device] += 1
        self._moved.add(slot)
        self._touched.add(slot // self._table.width)
