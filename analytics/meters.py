"""Smart-meter readings over a country the size of France, from a seed.

Towns follow Zipf's law and gather around the larger ones, and a tenth of the meters are rural.
The columns are those of the GridPocket data in IOStack's report on data skipping.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from analytics.geometry import Floats

KM_PER_DEGREE = 111.195
START = 1_483_228_800  # 2017-01-01, in seconds.
INTERVAL_SECONDS = 900

# A rough outline of the mainland, as latitude and longitude, counter-clockwise.
_OUTLINE = np.array(
    [(51.0, 2.4), (48.5, -4.6), (43.3, -1.7), (42.5, 3.1), (43.7, 7.5), (49.0, 8.1)]
)
_TOWNS = 3000
_CITIES = 60
_RURAL = 0.1


class Meters:
    def __init__(self, count: int, seed: int = 0) -> None:
        self.count, self._seed = count, seed
        random = np.random.default_rng(seed)
        towns = _inland(random, _TOWNS)
        suburbs = np.flatnonzero(random.random(_TOWNS) < 0.4)
        suburbs = suburbs[suburbs >= _CITIES]
        around = towns[random.integers(_CITIES, size=len(suburbs))]
        towns[suburbs] = _scatter(random, around, np.full(len(suburbs), 20.0))
        shares = 1 / np.arange(3, _TOWNS + 3)
        shares /= shares.sum()
        self._town = random.choice(_TOWNS, count, p=shares)
        # A town's area grows with its people: 7 km from the centre for the largest.
        spread_km = np.maximum(7 * np.sqrt(shares / shares[0]), 0.7)[self._town]
        spread_km[random.random(count) < _RURAL] = 15
        self.latitude, self.longitude = _scatter(random, towns[self._town], spread_km).round(5).T
        self._region = (towns[:, 0] // 0.9 * 11 + towns[:, 1] // 1.3).astype(int) % 95 + 1
        self._electric = random.random(count) < 0.4
        self._size = random.choice([20, 50, 70, 100, 150], count)

    def readings(self, times: int) -> Iterator[pa.Table]:
        """A table with every meter's reading, for each quarter of an hour."""
        random = np.random.default_rng([self._seed, 1])
        names = pa.array([f"Town {number}" for number in range(_TOWNS)])
        index = random.uniform(0, 50_000, self.count)
        today = np.zeros((2, self.count))  # Since midnight: off-peak, and peak.
        for step in range(times):
            hour = step * INTERVAL_SECONDS / 3600 % 24
            temp = 6 - 0.9 * (self.latitude - 46) - 4 * np.cos((hour - 3) * np.pi / 12)
            temp += random.normal(0, 0.7, self.count)
            heating = self._electric * np.maximum(18 - temp, 0) * self._size / 4000
            used = heating + random.gamma(2, 0.04, self.count)
            index += used
            today *= hour > 0
            today[int(6 <= hour < 22)] += used
            yield pa.table(
                {
                    "date": np.full(self.count, START + step * INTERVAL_SECONDS),
                    "index": index.round(3),
                    "sumHC": today[0].round(3),
                    "sumHP": today[1].round(3),
                    "type": pa.array(["gas", "elec"]).take(self._electric.astype(int)),
                    "vid": np.arange(self.count),
                    "size": self._size,
                    "temp": temp.round(2),
                    "city": names.take(self._town),
                    "region": self._region[self._town],
                    "lat": self.latitude,
                    "lon": self.longitude,
                }
            )

    def one_in_each_cell(self) -> np.ndarray:
        """A meter from each occupied tenth of a degree: those that the paper centres queries on."""
        cells = np.floor(np.column_stack([self.latitude, self.longitude]) * 10)
        return np.unique(cells, axis=0, return_index=True)[1]

    def box(self, meter: int, kilometres: float) -> str:
        """The condition for a square around a meter."""
        north, east = self.latitude[meter], self.longitude[meter]
        tall = kilometres / 2 / KM_PER_DEGREE
        wide = tall / np.cos(np.radians(north))
        return (
            f"lat BETWEEN {north - tall:.5f} AND {north + tall:.5f} "
            f"AND lon BETWEEN {east - wide:.5f} AND {east + wide:.5f}"
        )


def _inland(random: np.random.Generator, count: int) -> Floats:
    points = random.uniform(_OUTLINE.min(axis=0), _OUTLINE.max(axis=0), (count * 3, 2))
    for corner, following in zip(_OUTLINE, np.roll(_OUTLINE, -1, axis=0), strict=True):
        (north, east), offsets = following - corner, points - corner
        points = points[east * offsets[:, 0] - north * offsets[:, 1] >= 0]
    return points[:count]


def _scatter(random: np.random.Generator, centres: Floats, kilometres: Floats) -> Floats:
    offsets = random.normal(size=centres.shape) * kilometres[:, None] / KM_PER_DEGREE
    offsets[:, 1] /= np.cos(np.radians(centres[:, 0]))
    return centres + offsets
