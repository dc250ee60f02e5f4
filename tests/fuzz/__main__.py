"""Fuzzes the parsers with atheris. An input that fails is saved as crash-* in the current folder.

usage: python -m tests.fuzz [SECONDS [TARGET]]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["objstore.api", "objstore.access", "objstore.rpc"]):
    from tests.fuzz import swift_targets, targets

SEEDS = targets.SEEDS | swift_targets.SEEDS
TARGETS = {target.__name__: target for target in SEEDS}
MORE_SEEDS = [
    b"Tue, 07 Jul 2030 21:53:04 +0100",
    b"\x83\xa7version\x01\xa4node\xa0\xa5nonce\xc4\x00",
]


def fuzz(target, seconds):
    now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime()).encode()
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(SEEDS[target] + MORE_SEEDS):
            Path(corpus, str(number)).write_bytes(
                seed.replace(b"NOW", now).replace(b"TODAY", now[:8])
            )
        limits = [f"-max_total_time={seconds}", "-timeout=10", "-rss_limit_mb=512", "-verbosity=0"]
        atheris.Setup(["fuzz", corpus, "-print_final_stats=1", *limits], target)
        atheris.Fuzz()


def main(seconds="60", name=None):
    if name is not None:
        return fuzz(TARGETS[name], seconds)
    # atheris ends the process when it is done, so each target has its own.
    failed = [
        name
        for name in TARGETS
        if subprocess.run([sys.executable, "-m", "tests.fuzz", seconds, name]).returncode
    ]
    return f"failed: {', '.join(failed)}" if failed else 0


sys.exit(main(*sys.argv[1:]))
