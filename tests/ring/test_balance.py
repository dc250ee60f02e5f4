"""Balance, spread and movement of the partition table."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ring import Device, Ring, build, moves, rebalance

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
weights = st.sampled_from([1, 2, 3, 4])
places = st.tuples(st.sampled_from("abcde"), st.sampled_from("xyz"), weights)
clusters = st.lists(places, min_size=1, max_size=14).map(
    lambda found: [
        Device(f"n{number}", zone, host, weight=weight)
        for number, (zone, host, weight) in enumerate(found)
    ]
)


def own_zones(count):
    return [Device(f"n{number}", zone=f"z{number}") for number in range(count)]


def moved(old, new):
    return sum(move.share for move in moves(old, new) if move.target)


def least_movement(old, new):
    before = old.shares()
    return sum(max(0, share - before.get(name, 0)) for name, share in new.shares().items())


def most_replicas_moved_together(old, new):
    copies = new.partitions // old.partitions
    return max(len(set(new.row(p)) - set(old.row(p // copies))) for p in range(new.partitions))


def assert_spread(ring):
    active = [device for device in ring.devices.values() if device.weight]
    rows = {tuple(ring.row(partition)) for partition in range(ring.partitions)}
    assert all(ring.devices[name].weight for row in rows for name in row)
    for domain in (lambda d: d.id, lambda d: (d.zone, d.host), lambda d: d.zone):
        domains = {device.id: domain(device) for device in active}
        widest = min(ring.replicas, len(set(domains.values())))
        assert {len({domains[name] for name in row}) for row in rows} == {widest}


def assert_follows_weights(ring, tolerance):
    total = sum(device.weight for device in ring.devices.values())
    for name, share in ring.shares().items():
        assert share == pytest.approx(3 * ring.devices[name].weight / total, rel=tolerance)


@quick
@given(clusters, st.integers(1, 5))
def test_replicas_spread_over_zones_then_hosts_then_devices(devices, replicas):
    assert_spread(build(devices, replicas))


@quick
@given(st.lists(weights, min_size=12, max_size=30))
def test_shares_follow_weights(found):
    ring = build(Device(f"n{n}", f"z{n}", weight=weight) for n, weight in enumerate(found))
    assert_follows_weights(ring, 0.02)


@quick
@given(clusters, clusters)
def test_any_change_ends_as_balanced_as_a_new_ring(before, after):
    ring = rebalance(build(before), after)
    assert_spread(ring)
    assert ring.shares() == pytest.approx(build(after).shares(), abs=2 / 1024)


@quick
@given(st.lists(weights, min_size=13, max_size=30), st.integers(0, 4), st.booleans())
def test_one_device_changing_moves_little_and_one_replica_at_a_time(found, weight, join):
    devices = [Device(f"n{n}", f"z{n}", weight=w) for n, w in enumerate(found)]
    old = build(devices)
    changed = Device("new" if join else "n0", "z0", weight=weight)
    new = rebalance(old, [changed, *devices[0 if join else 1 :]])
    assert moved(old, new) <= 1.2 * least_movement(old, new)
    assert most_replicas_moved_together(old, new) <= 1


@quick
@given(clusters)
def test_unchanged_devices_move_nothing(devices):
    ring = build(devices)
    assert moves(ring, rebalance(ring, devices)) == []


def test_growth_from_three_to_five_stays_near_the_minimum():
    three = build(own_zones(3))
    four = rebalance(three, own_zones(4))
    five = rebalance(four, own_zones(5))
    minimum = 3 * 2 / 5
    assert moved(three, four) + moved(four, five) <= 1.2 * minimum
    assert most_replicas_moved_together(three, four) == 1
    assert most_replicas_moved_together(four, five) == 1
    assert moved(three, rebalance(three, own_zones(5))) == pytest.approx(minimum, rel=0.01)


def test_one_device_grows_into_three_replicas():
    one = build(own_zones(1))
    three = rebalance(one, own_zones(3))
    assert one.place(b"key") == ["n0"]
    assert sorted(three.place(b"key")) == ["n0", "n1", "n2"]
    assert {(move.source, move.target) for move in moves(one, three)} == {
        (None, "n1"),
        (None, "n2"),
    }


def test_a_thousand_devices():
    random = Random(1)
    devices = [
        Device(f"n{n}", f"z{n % 5}", f"h{n // 50}", weight=random.choice([4, 8, 12, 16]))
        for n in range(1100)
    ]
    ring = build(devices[:1000])
    grown = rebalance(ring, devices)
    for each in (ring, grown):
        assert_follows_weights(each, 0.02)
        assert_spread(each)
    assert moved(ring, grown) <= 1.01 * least_movement(ring, grown)
    assert most_replicas_moved_together(ring, grown) == 1


def test_the_table_doubles_without_moving_keys():
    small = build(own_zones(48))
    large = rebalance(small, own_zones(49))
    assert large.partitions > small.partitions
    for number in range(2000):
        key = b"%d" % number
        assert set(large.place(key)) - set(small.place(key)) <= {"n48"}


def test_a_stored_ring_reads_back_the_same():
    ring = rebalance(build(own_zones(4)), [*own_zones(4), Device("idle", weight=0)])
    again = Ring.from_bytes(ring.to_bytes())
    assert (again.version, again.devices, moves(ring, again)) == (2, ring.devices, [])
    assert len(build(own_zones(3)).to_bytes()) < 8192


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:4] + b"\x09" + data[5:], "format 9"),
        (lambda data: data[:-1], "damaged"),
        (lambda data: b"", "not a stored ring"),
    ],
)
def test_an_unreadable_ring_is_refused(damage, message):
    with pytest.raises(ValueError, match=message):
        Ring.from_bytes(damage(build(own_zones(3)).to_bytes()))


@pytest.mark.parametrize(
    ("devices", "message"),
    [([], "at least one"), ([Device("a", weight=0)], "at least one"), (own_zones(1) * 2, "n0")],
)
def test_impossible_rings_are_refused(devices, message):
    with pytest.raises(ValueError, match=message):
        build(devices)
