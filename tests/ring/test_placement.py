"""Pins, tiers and handoffs."""

from collections import Counter
from dataclasses import replace

import pytest

from ring import Device, build, rebalance

KEYS = [b"key %d" % number for number in range(1500)]
FAST_THEN_SLOW = ("ssd", "hdd")


def mixed(zones):
    return [
        Device(f"{tier}{z}", f"z{z}", tier, tier) for z in range(zones) for tier in FAST_THEN_SLOW
    ]


def zones_of(ring, names):
    return {ring.devices[name].zone for name in names}


def test_a_pin_comes_first_and_the_others_keep_to_other_zones():
    ring = build(mixed(4))
    for key in KEYS:
        placed = ring.place(key, pin="hdd2")
        assert placed[0] == "hdd2"
        assert len(zones_of(ring, placed)) == 3


def test_a_pin_yields_when_its_device_drains_or_is_unknown():
    devices = mixed(4)
    ring = rebalance(build(devices), [replace(devices[0], weight=0), *devices[1:]])
    for key in KEYS[:50]:
        assert ring.place(key, pin="ssd0") == ring.place(key, pin="gone") == ring.place(key)


def test_tiers_are_given_per_replica_and_the_last_repeats():
    ring = build(mixed(4))
    for key in KEYS:
        placed = ring.place(key, tiers=FAST_THEN_SLOW)
        assert [name[:3] for name in placed] == ["ssd", "hdd", "hdd"]
        assert len(zones_of(ring, placed)) == 3


def test_a_pin_takes_the_place_of_a_replica_on_its_own_tier():
    placed = build(mixed(4)).place(b"key", pin="hdd1", tiers=FAST_THEN_SLOW)
    assert [name[:3] for name in placed] == ["hdd", "ssd", "hdd"]


def test_a_tier_with_no_zone_to_spare_gets_its_zones():
    ring = build(device for device in mixed(3) if device.id != "hdd2")
    for key in KEYS[:100]:
        assert sorted(ring.place(key, tiers=FAST_THEN_SLOW)) == ["hdd0", "hdd1", "ssd2"]


def test_a_short_tier_falls_back_rather_than_share_a_zone():
    ring = build([*mixed(1), Device("ssd9", "z0"), *mixed(3)[3::2]])
    placed = ring.place(b"key", tiers=("ssd",))
    assert sorted(name[:3] for name in placed) == ["hdd", "hdd", "ssd"]
    assert len(zones_of(ring, placed)) == 3


def test_a_tier_is_filled_by_weight():
    ring = build([Device("a", "a", weight=1), Device("b", "b", weight=3), *mixed(4)[1::2]])
    first = Counter(ring.place(key, tiers=FAST_THEN_SLOW)[0] for key in KEYS)
    assert first["b"] / len(KEYS) == pytest.approx(0.75, abs=0.04)


@pytest.mark.parametrize(
    "how",
    [{}, {"pin": "ssd1"}, {"tiers": FAST_THEN_SLOW}, {"tiers": ("hdd",), "pin": "hdd3"}],
)
def test_a_new_device_moves_little_besides_what_it_takes(how):
    old = build(mixed(6))
    new = rebalance(old, [*mixed(6), Device("new", "z6", "h", "hdd")])
    arrivals = Counter(
        name for key in KEYS for name in set(new.place(key, **how)) - set(old.place(key, **how))
    )
    assert 0 < arrivals.total() <= 1.2 * arrivals["new"]


def test_more_replicas_than_the_table_has_extend_it_over_the_zones():
    ring = build(mixed(5))
    for key in KEYS[:100]:
        five = ring.place(key, 5)
        assert five[:3] == ring.place(key)
        assert len(zones_of(ring, five)) == 5
    assert len(ring.place(b"key", 99)) == 10


def test_every_device_is_first_for_its_share_of_keys():
    ring = rebalance(build(mixed(3)[:1]), mixed(3)[::2])
    first = Counter(ring.place(key, 1)[0] for key in KEYS)
    assert min(first.values()) > 0.28 * len(KEYS)


def test_handoffs_cover_the_rest_and_begin_in_an_unused_zone():
    ring = build(mixed(4))
    for key in KEYS[:100]:
        placed = ring.place(key)
        handoffs = list(ring.handoffs(key, placed))
        assert sorted(placed + handoffs) == sorted(ring.devices)
        assert len(zones_of(ring, [*placed, handoffs[0]])) == 4


def test_placement_is_the_same_in_every_release():
    # Nodes of two releases must agree, or each would undo the other's moves.
    ring = build(mixed(4))
    assert ring.partition(b"key") == 751
    assert ring.place(b"key", tiers=FAST_THEN_SLOW) == ["ssd3", "hdd0", "hdd2"]
