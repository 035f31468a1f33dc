"""Read the regions' outlines from a GeoJSON file (RFC 7946), and match them to the registry's."""

import json
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from stagesurv.analysis.plan import Plan
from stagesurv.arrays import Floats
from stagesurv.errors import InputError, listed, problems_at
from stagesurv.messages import Finding
from stagesurv.messages.report_files import OUTLINES_OF_NO_REGION, REGIONS_NOT_ON_MAP
from stagesurv.reporting.user_files import choices_for, labels_of, name_meant, names_matching
from stagesurv.settings.report import ReportSettings
from stagesurv.settings.yaml_text import encoding_of

MAX_BYTES = 200_000_000
MIN_CORNERS = 3
# No projection of the Earth has larger coordinates, even in millimetres.
MAX_COORDINATE = 1e12

# A polygon is its outer ring and then its holes. A ring is [corner, x and y].
Polygon = list[Floats]


@lru_cache(maxsize=1)
def _parsed(content: bytes, key: str) -> dict[str, list[Polygon]]:
    """Return the polygons in a file's content, which a run asks for several times."""
    try:
        collection = json.loads(content.decode(encoding_of(content)).removeprefix("\ufeff"))
    except (ValueError, RecursionError):
        collection = None
    features = collection.get("features") if isinstance(collection, dict) else None
    if not (features and isinstance(features, list)):
        raise InputError(
            "is not a GeoJSON file with a FeatureCollection of regions. Export the map as GeoJSON, "
            "for example with QGIS or mapshaper."
        )
    polygons: dict[str, list[Polygon]] = {}
    for number, feature in enumerate(features, start=1):
        name = _name_of(feature, key, number)
        try:
            feature_polygons = list(_polygons_in(feature["geometry"]))
        except (LookupError, TypeError, ValueError, OverflowError):
            feature_polygons = []
        if not feature_polygons:
            raise InputError(
                f"feature {number} ({name!r}) is no valid Polygon or MultiPolygon. Correct it, or "
                "remove it."
            )
        polygons.setdefault(name, []).extend(feature_polygons)
    return polygons


def read_polygons(path: Path, key: str) -> dict[str, list[Polygon]]:
    """Return the polygons of each region, by its value of the property `key`."""
    with problems_at(f"report.map: {path.name}: "):
        try:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"has more than {MAX_BYTES:,} bytes. Simplify its outlines.")
            return _parsed(path.read_bytes(), key)
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None


def _name_of(feature: Any, key: str, number: int) -> str:
    """Return the region that a feature belongs to. `number` is its position in the file."""
    properties = feature.get("properties") if isinstance(feature, dict) else None
    properties = dict(properties) if isinstance(properties, dict) else {}
    # A feature's identifier stands beside its properties.
    if isinstance(feature, dict) and "id" in feature:
        properties.setdefault("id", feature["id"])
    if key not in properties:
        raise InputError(
            f"feature {number} has no property {key!r}. Set report.map.key. "
            + choices_for(key, properties)
        )
    if properties[key] in (None, ""):
        raise InputError(f"feature {number} has a blank {key!r}. Name its region, or remove it.")
    return str(properties[key])


def _polygons_in(geometry: Any) -> Iterator[Polygon]:
    """Yield the polygons of a geometry. Points and lines have none."""
    if geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _polygons_in(member)
    elif geometry["type"] in ("Polygon", "MultiPolygon"):
        coordinates = geometry["coordinates"]
        for rings in [coordinates] if geometry["type"] == "Polygon" else coordinates:
            # A third coordinate is a height.
            polygon = [np.array([corner[:2] for corner in ring], dtype=float) for ring in rings]
            if not all(map(_is_ring, polygon)) or np.ptp(polygon[0], axis=0).min() == 0:
                raise ValueError("not a polygon")
            yield polygon


def _is_ring(corners: Floats) -> bool:
    has_shape = corners.shape[1:] == (2,) and len(corners) >= MIN_CORNERS
    return has_shape and bool((np.abs(corners) < MAX_COORDINATE).all())


def region_named(name: str, levels: list[str], variable: str, report: ReportSettings) -> str | None:
    """Return the level of the region variable that an outline is named for, or None."""
    spellings = {level: labels_of(report, variable, level) for level in levels}
    if not names_matching(name, spellings):
        return None
    with problems_at("report.map: "):
        return name_meant(name, spellings, "region")


def check_against_plan(path: Path, report: ReportSettings, plan: Plan) -> list[Finding]:
    """Raise an InputError if the map is of no use to this run. Return warnings if it is of some."""
    assert report.map
    names = list(read_polygons(path, report.map.key))
    entries = plan.multi_site_entries.values()
    variables = [entry.settings.funnel.variable for entry in entries if entry.settings.funnel]
    if not variables:
        raise InputError("report.map: no regions are compared. Set annual_report.region.")
    # The annual report's entry may be one of several, and the map must fit one of them.
    regions_by_variable = {
        variable: {
            name: region_named(name, plan.summary.levels.get(variable, []), variable, report)
            for name in names
        }
        for variable in variables
    }
    variable = max(
        variables, key=lambda name: len(set(regions_by_variable[name].values()) - {None})
    )
    region_of, levels = regions_by_variable[variable], plan.summary.levels.get(variable, [])
    if not any(region_of.values()):
        raise InputError(
            f"report.map: {path.name}: its {report.map.key!r} is {listed(names)}, but the "
            f"registry's {variable!r} is {listed(levels)}. Set report.map.key to the property "
            "that has the registry's names, or give the map's names in report.labels."
        )
    unmatched = {
        REGIONS_NOT_ON_MAP: [level for level in levels if level not in region_of.values()],
        OUTLINES_OF_NO_REGION: [name for name, region in region_of.items() if region is None],
    }
    return [
        Finding("report.map", warning(), f"They are {listed(values)}.")
        for warning, values in unmatched.items()
        if values
    ]
