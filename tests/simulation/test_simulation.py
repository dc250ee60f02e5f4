from collections import Counter

import pytest

from tests.simulation.bugs import BUGS, RARE, planted
from tests.simulation.run import simulate


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_no_fault_breaks_a_promise(first):
    totals = Counter()
    for seed in range(first, first + 100):
        totals.update(simulate(seed))
    assert totals["answers"] > 5000
    assert totals["elections"] > 200
    assert totals["membership changes"] > 100


def test_a_seed_replays_exactly():
    assert [simulate(seed) for seed in range(5)] == [simulate(seed) for seed in range(5)]


@pytest.mark.parametrize("bug", [bug for bug in BUGS if bug not in RARE])
def test_a_planted_bug_is_found(bug):
    found = "stale read|different entries|two leaders| gave |diverged"
    with planted(bug), pytest.raises(AssertionError, match=found):
        for seed in range(1000):
            simulate(seed)
