"""Runs many seeds: python -m tests.simulation --seeds 20000"""

import argparse
import sys
import time
import traceback
from collections import Counter

from tests.simulation.run import simulate

parser = argparse.ArgumentParser(description="Run the consensus simulator.")
parser.add_argument("--first", type=int, default=0, help="the first seed")
parser.add_argument("--seeds", type=int, default=1000, help="how many to run")
options = parser.parse_args()

totals, failed = Counter(), []
for done, seed in enumerate(range(options.first, options.first + options.seeds), 1):
    try:
        totals.update(simulate(seed))
    except Exception:
        failed.append(seed)
        traceback.print_exc(limit=-3)
    if done % 1000 == 0:
        print(f"{done} seeds, {len(failed)} failed", flush=True)
print(", ".join(f"{value:,.0f} {name}" for name, value in totals.items()))
print(f"{options.seeds} seeds in {time.process_time():.1f} s of CPU; failed: {failed or 'none'}")
sys.exit(bool(failed))
