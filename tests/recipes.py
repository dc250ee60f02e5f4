"""Runs the examples in docs/ as they are printed, on the data that they speak of."""

import re
import shlex
from pathlib import Path

import pyarrow as pa

from analytics.formats import encode

DOCS = Path(__file__).parent.parent / "docs"

# Four objects, of which only the last two hold a temperature above 25.
READINGS = pa.table(
    {
        "meter": range(400),
        "city": [("Lyon", "Oslo", "Rome", "Wien")[n // 100] for n in range(400)],
        "temp": [n / 10 for n in range(400)],
    }
)
WARM_METERS = list(range(251, 400))


def blocks(page, heading, language="python"):
    """The code under a `##` heading, or with no heading the code before the first."""
    sections = re.split(r"^## ", (DOCS / page).read_text(), flags=re.MULTILINE)
    (section,) = [s for s in sections if s.startswith(f"{heading}\n")] if heading else sections[:1]
    found = re.findall(rf"^```{language}\n(.*?)^```", section, flags=re.MULTILINE | re.DOTALL)
    assert found, f"{page} has no {language} under {heading!r}"
    return found


def run(*code, **names):
    """Returns the names that the code leaves."""
    exec("\n".join(code), names)
    return names


def meters(rows):
    """The sorted `meter` column of any engine's table."""
    return sorted(pa.table(rows)["meter"].to_pylist())


def fill_lake(cluster):
    """Makes the bucket `lake` and its view `warm`, by the commands in docs/engines.md."""
    with cluster.connect() as client:
        if "warm" in client.buckets():
            return
        client.create_bucket("lake")
        for n in range(4):
            client.put(
                "lake", f"readings/{n}.parquet", encode(READINGS[n * 100 :][:100], "parquet")
            )
    for command in blocks("engines.md", "", "sh")[0].splitlines():
        cluster.cli(*shlex.split(command)[1:])
