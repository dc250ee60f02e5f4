"""The fuzz targets on their seeds and on inputs that once broke a parser. No atheris needed."""

import pytest

from tests.fuzz import swift_targets, targets

SEEDS = targets.SEEDS | swift_targets.SEEDS


@pytest.mark.parametrize("target", SEEDS, ids=lambda target: target.__name__)
def test_seeds_are_accepted_and_no_cut_or_flip_breaks_a_parser(target):
    for seed in SEEDS[target]:
        assert target(seed) != "refused"
        for at in range(0, len(seed), 3):
            target(seed[:at])
            target(seed[:at] + b"\xff" + seed[at + 1 :])
