"""The regions' outlines as they are drawn: projected, scaled, and without the finest detail."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.path import Path as LinePath

from stagesurv.arrays import Floats
from stagesurv.reporting.maps.geojson import Polygon, read_polygons, region_named
from stagesurv.reporting.user_files import located
from stagesurv.settings.report import ReportSettings

# The longer side of the outlines, in their unit. One unit is about 0.15 points on the page.
SIZE = 1000
# The outlines are made coarser until they have no more corners than this, or would lose their form.
MAX_CORNERS = 4000
TOLERANCES = (1, 2, 4, 8)


@dataclass(frozen=True)
class Outlines:
    """The rings of each region, by its name in the map's file.

    A ring is [corner, x and y], from the top left. A point is in a region if it is inside an odd
    number of the region's rings, so holes need no mark.
    """

    rings: dict[str, list[Floats]]
    # The settings with the labels, by which a region may be named in the file.
    report: ReportSettings

    def by_level(self, variable: str, levels: list[str]) -> dict[str | None, list[Floats]]:
        """Return the rings of each level of the region variable. None has those of no level."""
        rings: dict[str | None, list[Floats]] = {}
        for name, region_rings in self.rings.items():
            level = region_named(name, levels, variable, self.report)
            rings.setdefault(level, []).extend(region_rings)
        return rings


def load_outlines(report: ReportSettings, config_folder: Path, simulated: bool = False) -> Outlines:
    """Return the outlines of `report.map`. `simulated` says whether the data are."""
    assert report.map
    polygons = read_polygons(located(report.map.path, config_folder, simulated), report.map.key)
    scaled = _scaled(polygons)
    for tolerance in TOLERANCES:
        rings = {name: _simplified(region, tolerance) for name, region in scaled.items()}
        if sum(len(ring) for region in rings.values() for ring in region) <= MAX_CORNERS:
            break
    return Outlines(rings, report)


def _scaled(polygons: dict[str, list[Polygon]]) -> dict[str, list[Floats]]:
    """Return each region's rings on a plane whose longer side is SIZE, with north at the top."""
    rings = {
        name: [ring for polygon in region for ring in polygon] for name, region in polygons.items()
    }
    all_rings = [ring for region in rings.values() for ring in region]
    corners = np.concatenate(all_rings)
    # Projected coordinates are in metres or feet, and so are far larger than degrees.
    if (np.abs(corners) <= (360, 90)).all():
        corners = _projected(corners)
    corners = corners * (1, -1)
    corners = (corners - corners.min(axis=0)) * SIZE / np.ptp(corners, axis=0).max()
    ends = np.cumsum([len(ring) for ring in all_rings])
    scaled_rings = iter(np.split(corners, ends[:-1]))
    return {name: [next(scaled_rings) for _ring in region] for name, region in rings.items()}


def _projected(degrees: Floats) -> Floats:
    """Return [corner, longitude and latitude] in Lambert's azimuthal equal-area projection.

    Its centre is the middle of the corners. It works across the date line too.
    """
    longitude, latitude = np.radians(degrees).T
    mean_direction = np.angle(np.exp(1j * longitude).mean())
    east = np.angle(np.exp(1j * (longitude - mean_direction)))
    east -= (east.min() + east.max()) / 2
    centre = (latitude.min() + latitude.max()) / 2
    across = np.cos(latitude) * np.cos(east)
    cosine_of_distance = np.sin(centre) * np.sin(latitude) + np.cos(centre) * across
    # The point opposite the centre would be infinitely stretched.
    stretch = np.sqrt(2 / np.maximum(1 + cosine_of_distance, 1e-6))
    x = np.cos(latitude) * np.sin(east)
    y = np.cos(centre) * np.sin(latitude) - np.sin(centre) * across
    return np.column_stack([stretch * x, stretch * y])


def _simplified(rings: list[Floats], tolerance: float) -> list[Floats]:
    """Return a region's rings without the bends, islands and lakes that are under `tolerance`.

    Its largest ring is always kept, so that a small city does not vanish.
    """
    sizes = [np.ptp(ring, axis=0).max() for ring in rings]
    simplified_rings = []
    for ring, size in zip(rings, sizes, strict=True):
        if size < min(2 * tolerance, max(sizes)):
            continue
        # Matplotlib joins steps that lie along one line. Coarse corners keep it from following
        # every wiggle, and neighbours get the same ones on their border.
        step = min(tolerance, size / 10) or tolerance
        coarse = np.round(ring / step) * step
        is_new = np.concatenate([[True], np.diff(coarse, axis=0).any(axis=1)])
        path = LinePath(coarse[is_new])
        path.should_simplify, path.simplify_threshold = True, step
        # The last corner of a cleaned path only marks its end.
        simplified_rings.append(np.asarray(path.cleaned(simplify=True).vertices)[:-1])
    return simplified_rings
