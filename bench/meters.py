"""Writes seeded smart-meter readings as CSV: `python -m bench.meters 100000 > meters.csv`."""

import argparse
import sys

from analytics.formats import encode
from analytics.meters import Meters


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.meters", description=__doc__)
    parser.add_argument("meters", type=int)
    parser.add_argument("--readings", type=int, default=1, help="for each meter, 15 minutes apart")
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    for number, table in enumerate(Meters(asked.meters, asked.seed).readings(asked.readings)):
        sys.stdout.buffer.write(encode(table, "csv", header=number == 0))


if __name__ == "__main__":
    main()
