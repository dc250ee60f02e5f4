"""Distances on a sphere the size of the Earth. Angles are in degrees."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

EARTH_RADIUS_KM = 6371.0088


def distance_km(latitudes: Floats, longitudes: Floats, latitude: float, longitude: float) -> Floats:
    with np.errstate(invalid="ignore"):
        cosines = np.cos(np.radians(latitudes))
    return arc_km(latitudes - latitude, longitudes - longitude, cosines, latitude)


def arc_km(north: Floats, east: Floats, cosines: Floats, latitude: float) -> Floats:
    """The haversine formula, from differences of angle and the cosines of the far latitudes."""
    with np.errstate(invalid="ignore"):
        along = np.sin(np.radians(north) / 2) ** 2
        across = np.cos(np.radians(latitude)) * cosines * np.sin(np.radians(east) / 2) ** 2
        arcs: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(along + across, 0, 1)))
    return arcs


def angle_to_range(lows: Floats, highs: Floats, angle: float, turn: float = 360.0) -> Floats:
    """The least turn, either way round, that takes `angle` into each range."""
    with np.errstate(invalid="ignore"):
        past_low = (angle - lows) % turn
        return np.maximum(np.minimum(past_low - (highs - lows), turn - past_low), 0.0)
