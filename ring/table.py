"""The partition table while it is being built. Devices are indexes into the list of them."""

from collections.abc import Sequence

from ring.devices import Device

EMPTY = -1


class Table:
    """Rows of `width` slots, each row spread over as many zones and hosts as there can be."""

    def __init__(self, devices: Sequence[Device], width: int) -> None:
        self.width = width
        self.slots: list[int] = []
        self.zones = [device.zone for device in devices]
        hosts: dict[tuple[str, str], int] = {}
        self._hosts = [hosts.setdefault((d.zone, d.host), len(hosts)) for d in devices]
        self._zone_repeats = max(0, width - len(set(self.zones)))
        self._host_repeats = max(0, width - len(hosts))

    def neighbours(self, slot: int) -> list[int]:
        """The devices in the other slots of this slot's row."""
        start = slot - slot % self.width
        row = self.slots[start:slot] + self.slots[slot + 1 : start + self.width]
        return [device for device in row if device != EMPTY] if EMPTY in row else row

    def zone_fits(self, zone: str, neighbours: list[int]) -> bool:
        zones = {zone}
        for other in neighbours:
            zones.add(self.zones[other])
        return len(neighbours) + 1 - len(zones) <= self._zone_repeats

    def fits(self, device: int, neighbours: list[int]) -> bool:
        if device in neighbours or not self.zone_fits(self.zones[device], neighbours):
            return False
        if not self._zone_repeats:
            return True
        hosts = {self._hosts[other] for other in (device, *neighbours)}
        return len(neighbours) + 1 - len(hosts) <= self._host_repeats
