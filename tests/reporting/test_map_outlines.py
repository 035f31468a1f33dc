"""Reading a GeoJSON file, and drawing its outlines."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import colors, image

from stagesurv.errors import InputError
from stagesurv.reporting.figures.canvas import as_png
from stagesurv.reporting.maps.chart import (
    HATCHED_LOOK,
    HIGHER_LOOK,
    LOWER_LOOK,
    NEUTRAL_LOOK,
    RegionMaps,
)
from stagesurv.reporting.maps.outlines import MAX_CORNERS, SIZE, load_outlines
from stagesurv.settings.report import Label, RegionMap, ReportSettings

REPORT = ReportSettings(map=RegionMap(path="map.geojson"))


def square(x, y, side=1):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def feature(name, coordinates, kind="Polygon"):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}


def outlines_of(folder, features, report=REPORT):
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "map.geojson").write_text(json.dumps(collection))
    return load_outlines(report, folder)


def area_of(ring):
    x, y = ring.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


@pytest.mark.parametrize(
    ("features", "problem"),
    [
        ([], "is not a GeoJSON file"),
        ([{"properties": {"NAME_1": "A"}}], "feature 1 has no property 'name'.*'NAME_1'"),
        ([feature(None, [square(0, 0)])], "feature 1 has a blank 'name'"),
        ([feature("A", [1, 2], "Point")], r"feature 1 \('A'\) is no valid Polygon"),
        ([feature("A", [])], "no valid Polygon"),
        ([feature("A", [[[0, 0], [1, 1]]])], "no valid Polygon"),
        ([feature("A", [[[0, 0], [1, None], [2, 0]]])], "no valid Polygon"),
        ([feature("A", [square(0, 0, side=0)])], "no valid Polygon"),
        ([feature("A", [square(0, 0)]) | {"geometry": None}], "no valid Polygon"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, features, problem):
    with pytest.raises(InputError, match=f"^report.map: map.geojson: .*{problem}"):
        outlines_of(tmp_path, features)


def test_degrees_are_projected_and_metres_are_not(tmp_path):
    # At 60 degrees north, a degree of longitude is half as long as one of latitude.
    for corner, width in (((10, 59.5), SIZE / 2), ((500_000, 6_600_000), SIZE)):
        (ring,) = outlines_of(tmp_path, [feature("A", [square(*corner)])]).rings["A"]
        assert np.ptp(ring, axis=0) == pytest.approx([width, SIZE], rel=0.02)


def test_north_is_up_and_the_date_line_parts_no_neighbours(tmp_path):
    features = [feature("West", [square(179, -17)]), feature("North-east", [square(-180, -16)])]
    rings = outlines_of(tmp_path, features).rings
    shift = rings["North-east"][0][:4].mean(axis=0) - rings["West"][0][:4].mean(axis=0)
    assert shift == pytest.approx([SIZE / 2, -SIZE / 2], rel=0.06)


def test_a_detailed_coast_keeps_its_area_and_a_small_city_stays(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 30_000)
    radii = 1e5 * (1 + 0.1 * np.sin(9 * angles) + np.random.default_rng(1).normal(0, 0.002, 30_000))
    coast = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    skerries = [[square(900 * number, 1e5, side=20)] for number in range(100)]
    features = [
        feature("Land", [[coast.tolist()], *skerries], "MultiPolygon"),
        feature("City", [square(0, 0, side=50)]),
    ]
    rings = outlines_of(tmp_path, features).rings
    (land,), (city,) = rings["Land"], rings["City"]
    assert len(land) <= MAX_CORNERS
    scale = SIZE / np.ptp(coast, axis=0).max()
    assert area_of(land) == pytest.approx(scale**2 * area_of(coast), rel=0.01)
    assert area_of(city) > 0


def test_a_region_is_matched_by_its_code_its_spelling_or_its_label(tmp_path):
    names = [1, "ile de france", "Nord", "Nord", "Abroad"]
    features = [feature(name, [square(x, 0)]) for x, name in enumerate(names)]
    report = REPORT.but(labels={"county": Label(levels={"N": "Nord"})})
    rings = outlines_of(tmp_path, features, report).by_level("county", ["01", "Île-de-France", "N"])
    assert {level: len(rings[level]) for level in rings} == {
        "01": 1,
        "Île-de-France": 1,
        "N": 2,
        None: 1,
    }


def test_a_hole_shows_the_region_inside_it_and_the_classes_differ_in_grey(tmp_path):
    features = [
        feature("Inner", [square(1000, 1000, 1000)]),
        feature("Outer", [square(0, 0, 3000), square(1000, 1000, 1000)]),
    ]
    looks = {"high": HIGHER_LOOK, "low": LOWER_LOOK, "same": NEUTRAL_LOOK, "none": HATCHED_LOOK}
    maps = RegionMaps(
        data=pd.DataFrame({"panel": "A", "x": ["Inner", "Outer"], "series": ["high", "low"]}),
        looks=looks,
        x_label="Region",
        value_label="Rate",
        rings=outlines_of(tmp_path, features).rings,
    )
    pixels = image.imread(io.BytesIO(as_png(maps.draw(150).svg())))[..., :3]
    inner, outer = (
        (np.abs(pixels - colors.to_rgb(look.colour)).max(axis=-1) < 0.01).sum()
        for look in (HIGHER_LOOK, LOWER_LOOK)
    )
    assert inner / outer == pytest.approx(1 / 8, rel=0.15)
    assert maps.description() == "Maps of the regions. A. High: Inner. Low: Outer."
    greys = [np.dot(colors.to_rgb(look.colour), (0.3, 0.59, 0.11)) for look in looks.values()]
    assert min(np.diff(greys[:3])) > 0.2
