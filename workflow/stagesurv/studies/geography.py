"""The map of the simulated nations: an invented island, with six regions."""

from itertools import pairwise
from typing import Any

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.randomness import random_stream

# The points at which borders meet or turn, as (east, north) in degrees of latitude.
CORNERS = {
    "a": (1.6, 6.2),
    "b": (3.4, 6.8),
    "c": (4.0, 5.0),
    "d": (2.6, 4.6),
    "e": (1.2, 4.8),
    "f": (0.1, 3.2),
    "g": (0.7, 1.5),
    "h": (2.0, 2.0),
    "i": (1.7, 3.5),
    "j": (3.2, 2.4),
    "k": (3.4, 3.6),
    "l": (5.2, 3.9),
    "m": (4.6, 2.6),
    "n": (3.4, 1.3),
    "o": (4.6, 1.4),
    "p": (1.3, 0.2),
    "q": (2.9, 0.0),
}
# The corners of each region, anticlockwise, as GeoJSON (RFC 7946) wants them.
OUTLINES = {
    "Capital": "jnom",
    "East": "jmlcdk",
    "South": "gpqnjh",
    "West": "ghief",
    "Central": "hjkdei",
    "North": "edcba",
}
# The island lies in the open Atlantic, where it cannot be taken for a real country.
WEST_LONGITUDE, SOUTH_LATITUDE, MIDDLE_LATITUDE = -36.0, 44.0, 47.5
# A border is halved so many times. Each new point moves sideways by up to this share of its line.
HALVINGS = 4
MAX_BEND = 0.22


def simulated_map() -> dict[str, Any]:
    """Return the regions as a GeoJSON feature collection, with the property `name`."""
    features = []
    for region, corners in OUTLINES.items():
        borders = [_border(start, end)[:-1] for start, end in pairwise(corners + corners[0])]
        east, north = np.concatenate([*borders, borders[0][:1]]).T
        latitude = SOUTH_LATITUDE + north
        longitude = WEST_LONGITUDE + east / np.cos(np.radians(MIDDLE_LATITUDE))
        ring = np.column_stack([longitude, latitude]).round(3).tolist()
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {"name": region}, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def _border(start: str, end: str) -> Floats:
    """Return the winding line from one corner to another, as [point, east or north].

    The line is the same in both directions, so that neighbours meet without a gap.
    """
    if start > end:
        return _border(end, start)[::-1]
    rng = random_stream(0, "border", start, end)
    points = np.array([CORNERS[start], CORNERS[end]])
    for _ in range(HALVINGS):
        steps = np.diff(points, axis=0)
        sideways = np.column_stack([-steps[:, 1], steps[:, 0]])
        bends = rng.uniform(-MAX_BEND, MAX_BEND, (len(steps), 1))
        middles = points[:-1] + steps / 2 + bends * sideways
        points = np.insert(points, np.arange(1, len(points)), middles, axis=0)
    return points
