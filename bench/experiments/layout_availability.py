"""How often an extent cannot be read as machines fail, against a physically replicated one.

A loss takes failures in three zones at once, which is too rare to count directly. The zones fail
independently, so each factor is counted on its own over random failures and they are multiplied.
"""

import math

import numpy as np
from numpy.typing import NDArray

import ring
from analytics.layout.manifest import MOST_EXTENTS
from analytics.layout.placement import DIMENSIONS, FULL_GROUP, Spot, choose_zones, homes
from bench.lab import Lab, Plot, Table
from bench.report import Cell

_SHARES = (0.002, 0.004, 0.006, 0.007, 0.008, 0.009, 0.010, 0.015, 0.02)

Machines = NDArray[np.intp]


def run(lab: Lab) -> list[Table]:
    machines, datasets, trials = (1000, 10, 300) if lab.quick else (10_000, 100, 2000)
    devices = [ring.Device(str(n), f"zone{n % 3}", str(n), "hdd", 1) for n in range(machines)]
    placed = ring.build(devices)
    layouts = np.array([_layout(placed, b"%d" % seed) for seed in range(datasets)])
    replicas = np.array([list(map(int, placed.place(b"%d" % key))) for key in range(machines)])
    random = np.random.default_rng(1)
    rows: list[list[Cell]] = []
    ratios = []
    for share in _SHARES:
        down = np.zeros((trials, machines), bool)
        for trial in down:
            trial[random.choice(machines, round(share * machines), replace=False)] = True
        physical = float(down[:, replicas].mean(axis=(0, 1)).prod())
        logical, bare = _unavailable(down, layouts)
        rows.append(
            [share * 100, physical, logical, bare, _no_quorum(3, share), _no_quorum(5, share)]
        )
        ratios.append(logical / physical)
    assert ratios[0] < 1 < ratios[-1]
    crossing = float(np.interp(0, np.log(np.maximum(ratios, 1e-9)), _SHARES))
    columns = [
        "% failed",
        "replicas",
        "layout",
        "spread, no parity",
        "catalog of 3",
        "catalog of 5",
    ]
    note = (
        f"The chance that one extent cannot be read. Groups of {FULL_GROUP} beat replicas until "
        f"{crossing:.2%} of the machines are down. Extents spread with no parity are shown to "
        "explain why the store never does that. The catalog's columns are the binomial chance that "
        "a shard has no majority, and hold for every object, laid out or not."
    )
    plot = Plot("% failed", columns[1:], "line", "chance of being unreadable", log_y=True)
    return [Table(f"Availability on {machines:,} machines", columns, rows, plot, note)]


def _layout(placed: ring.Ring, seed: bytes) -> Machines:
    """By dimension, group and member: ten extents, then the parity's two copies."""
    zones, groups = choose_zones(placed, seed), MOST_EXTENTS // FULL_GROUP
    spots = (
        Spot(seed, zones, dimension, group, FULL_GROUP, slot)
        for dimension in range(DIMENSIONS)
        for group in range(groups)
        for slot in range(FULL_GROUP + 1)
    )
    found = [int(name) for spot in spots for name in homes(placed, spot)]
    return np.array(found).reshape(DIMENSIONS, groups, -1)


def _unavailable(down: NDArray[np.bool_], layouts: Machines) -> tuple[float, float]:
    """With parity and without: the extent is lost to its own copy, and so is part of each other."""
    members = down[:, layouts]
    extents, parity = members[..., :FULL_GROUP], members[..., FULL_GROUP:].all(axis=-1)
    failed = extents.sum(axis=-1, dtype=np.uint8)
    chances = [
        float(lost.mean() / FULL_GROUP * lost.any(axis=-1).mean() ** (DIMENSIONS - 1))
        for lost in (failed * (failed + parity > 1), failed)
    ]
    return chances[0], chances[1]


def _no_quorum(members: int, share: float) -> float:
    return sum(
        math.comb(members, down) * share**down * (1 - share) ** (members - down)
        for down in range(members // 2 + 1, members + 1)
    )
