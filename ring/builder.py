"""Making a ring, and making the next one when devices change. Both are deterministic."""

from collections import Counter
from collections.abc import Iterable
from random import Random

from ring.balancer import Balancer
from ring.devices import Device
from ring.ring import Ring
from ring.table import EMPTY, Table
from ring.targets import Targets

_MAX_DEVICES = 65_535
_MAX_REPLICAS = 255
_MIN_POWER = 10
_MAX_POWER = 18
_FINE_ENOUGH = 64  # With this many slots, rounding is under 2% of a device's share.
_MAX_MEAN_SLOTS = 1024  # Keeps one nearly weightless device from blowing up a small ring.


def build(devices: Iterable[Device], replicas: int = 3) -> Ring:
    """A first ring. With fewer devices than `replicas`, each device holds everything."""
    if not 1 <= replicas <= _MAX_REPLICAS:
        raise ValueError(f"a ring keeps 1 to {_MAX_REPLICAS} replicas, not {replicas}")
    active, draining = _sort_out(devices)
    table = Table(active, min(replicas, len(active)))
    targets = Targets(active, table.width)
    power = _power(targets, table.width, len(active), _MIN_POWER)
    partitions = 1 << power
    # Dealt down the columns, a zone's or host's slots reach every row before any row twice.
    counts = targets.slots(partitions, [0] * len(active))
    dealt = [device for device, count in counts.items() for _ in range(count)]
    table.slots = [device for row in range(partitions) for device in dealt[row::partitions]]
    _mix(table, Random(0))
    return Ring(active + draining, replicas, 1, power, table.slots)


def rebalance(ring: Ring, devices: Iterable[Device]) -> Ring:
    """The ring that follows `ring`, for the whole new list of devices.

    A second replica of a partition moves only if balance or spread cannot be reached otherwise.
    """
    active, draining = _sort_out(devices)
    table = Table(active, min(ring.replicas, len(active)))
    targets = Targets(active, table.width)
    power = _power(targets, table.width, len(active), ring.partitions.bit_length() - 1)
    copies = (1 << power) // ring.partitions
    index = {device.id: number for number, device in enumerate(active)}
    shares = ring.shares()
    held = [round(shares.get(device.id, 0) * (1 << power)) for device in active]
    counts = targets.slots(1 << power, held)
    surplus = [amount - counts[device] for device, amount in enumerate(held)]
    for partition in range(ring.partitions):
        row = [index.get(name, EMPTY) for name in ring.row(partition)]
        for _ in range(copies):
            table.slots += _carry_over(row, table, surplus)
    Balancer(table, counts, Random(ring.version)).run()
    return Ring(active + draining, ring.replicas, ring.version + 1, power, table.slots)


def _sort_out(devices: Iterable[Device]) -> tuple[list[Device], list[Device]]:
    ordered = sorted(devices, key=lambda device: device.id)
    if len(ordered) > _MAX_DEVICES:
        raise ValueError(f"a ring holds at most {_MAX_DEVICES} devices")
    for name, count in Counter(device.id for device in ordered).items():
        if count > 1:
            raise ValueError(f"{count} devices are named {name}")
    active = [device for device in ordered if device.weight]
    if not active:
        raise ValueError("a ring needs at least one device with a weight above 0")
    return active, [device for device in ordered if not device.weight]


def _power(targets: Targets, width: int, devices: int, power: int) -> int:
    smallest = targets.smallest_share
    while (
        power < _MAX_POWER
        and smallest * (1 << power) < _FINE_ENOUGH
        and (width << power) < _MAX_MEAN_SLOTS * devices
    ):
        power += 1
    return power


def _mix(table: Table, random: Random) -> None:
    """Swaps slots at random, so that a device shares its partitions with many others."""
    slots = table.slots
    for slot in range(len(slots)):
        other = int(random.random() * len(slots))
        if table.fits(slots[other], table.neighbours(slot)) and table.fits(
            slots[slot], table.neighbours(other)
        ):
            slots[slot], slots[other] = slots[other], slots[slot]


def _carry_over(row: list[int], table: Table, surplus: list[int]) -> list[int]:
    """An old row at the new width, without the replicas that crowd a zone or a host."""
    kept: list[int] = []
    for device in sorted((d for d in row if d != EMPTY), key=surplus.__getitem__):
        if table.fits(device, kept):
            kept.append(device)
        else:
            surplus[device] -= 1
    if len(row) == table.width:
        return [device if device in kept else EMPTY for device in row]
    return kept + [EMPTY] * (table.width - len(kept))
