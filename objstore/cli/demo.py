"""`objstore demo`."""

import signal
import sys

from objstore.cli.output import Json, print_json
from objstore.errors import SetupError

_MOST_METERS = 200_000


def demo(*, meters: int = 20_000, json: Json = False) -> None:
    """Take a guided tour on a throwaway cluster: a filter, a rename, a layout and a lost drive.

    It prints each command and what it measured, and leaves nothing behind.

    Example: `objstore demo`

    Parameters
    ----------
    meters
        How many smart meters to make up. Each has 16 readings.
    """
    from objstore.cli.tour import Tour
    from objstore.local import LocalCluster

    if not 1000 <= meters <= _MOST_METERS:
        raise SetupError(f"--meters is from 1000 to {_MOST_METERS}")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # Cleans up too.
    with LocalCluster(3) as cluster:
        figures = Tour(cluster, sys.stderr if json else sys.stdout).run(meters)
    if json:
        print_json(figures)
