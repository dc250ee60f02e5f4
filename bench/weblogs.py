"""Seeded tables in the shapes of the AMPLab benchmark: page rankings, and visits to the pages."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

FIRST_DAY = date(1980, 1, 1)
DAYS = 10_000
VISIT_BYTES = 155  # Roughly, as in the benchmark's own files.
VISITS_PER_PAGE = 9
_BATCH_ROWS = 100_000
_AGENTS = [
    "Mozilla/5.0 (Windows; U; Windows NT 5.2) Gecko/2008070208",
    "Mozilla/4.0 (compatible; MSIE 7.0; Windows NT 6.0)",
    "Opera/9.27 (Macintosh; Intel Mac OS X; U; en)",
    "Netscape/7.1 (X11; Linux)",
]
_PLACES = ["USA", "DEU", "IND", "BRA", "JPN", "NGA"]
_LANGUAGES = ["USA-EN", "DEU-DE", "IND-HI", "BRA-PT", "JPN-JA", "NGA-YO"]


class Weblogs:
    def __init__(self, visits_bytes: int, seed: int = 1) -> None:
        self.visit_count = visits_bytes // VISIT_BYTES
        self._seed = seed
        random = np.random.default_rng(seed)
        self._urls = _words(random, self.visit_count // VISITS_PER_PAGE, 20, 100)
        self._searches = _words(random, 10_000, 4, 14)

    def rankings(self) -> Iterator[bytes]:
        random, count = np.random.default_rng([self._seed, 0]), len(self._urls)
        table = pa.table(
            {
                "pageURL": self._urls,
                "pageRank": (random.pareto(1.2, count) * 20 + 1).astype(np.int64),
                "avgDuration": random.integers(1, 100, count),
            }
        )
        yield _csv(table, header=True)

    def visits(self) -> Iterator[bytes]:
        """In order of date, and with some pages far more popular than others."""
        random = np.random.default_rng([self._seed, 1])
        for first in range(0, self.visit_count, _BATCH_ROWS):
            count = min(_BATCH_ROWS, self.visit_count - first)
            days = (first + np.arange(count)) * DAYS // self.visit_count
            octets = (pa.array(random.integers(1, 255, count)).cast(pa.string()) for _ in range(4))
            pages = (random.random(count) ** 2 * len(self._urls)).astype(np.int64)
            places = random.integers(len(_PLACES), size=count)
            table = pa.table(
                {
                    "sourceIP": pc.binary_join_element_wise(*octets, "."),
                    "destURL": self._urls.take(pages),
                    "visitDate": np.datetime64(FIRST_DAY) + days,
                    "adRevenue": random.exponential(100, count).round(4),
                    "userAgent": pa.array(_AGENTS).take(random.integers(len(_AGENTS), size=count)),
                    "countryCode": pa.array(_PLACES).take(places),
                    "languageCode": pa.array(_LANGUAGES).take(places),
                    "searchWord": self._searches.take(random.integers(10_000, size=count)),
                    "duration": random.integers(1, 11, count),
                }
            )
            yield _csv(table, header=not first)


def _words(random: np.random.Generator, count: int, shortest: int, longest: int) -> pa.Array:
    offsets = np.concatenate(([0], random.integers(shortest, longest, count).cumsum()))
    letters = random.integers(ord("a"), ord("z") + 1, offsets[-1], np.uint8)
    buffers = pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(letters)
    return pa.StringArray.from_buffers(count, *buffers)


def _csv(table: pa.Table, header: bool) -> bytes:
    sink = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(table, sink, options)
    return f"{','.join(table.column_names)}\n".encode() * header + bytes(sink.getvalue())
