"""The layout of figures. Text is measured here by Pillow, independently of the layout's code."""

import re
from functools import cache
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import ImageFont

from stagesurv.measures import MEASURES
from stagesurv.messages import NO_NOTES, Notes
from stagesurv.messages.reliability import FEW_PATIENTS, UNSTABLE
from stagesurv.reporting.builders.chart_data import values_scale_must_include
from stagesurv.reporting.figures.axes import Scale
from stagesurv.reporting.figures.bars import Bars
from stagesurv.reporting.figures.chart import NARROW, WIDE
from stagesurv.reporting.figures.dots import Dots, _with_ticks_that_fit
from stagesurv.reporting.figures.fonts import FONT_FOLDER
from stagesurv.reporting.figures.funnel import Funnel
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.panels import Panels
from stagesurv.reporting.figures.style import STAGE_COLOURS, look_of
from stagesurv.reporting.figures.window import window_diagram

LONG = "Régional, par extension directe et ganglions lymphatiques (Åland, Østfold, Łódź)"
NAMES = {
    "short": ["Localised", "Regional", "Distant"],
    "ten long": [f"{number} {LONG}" for number in range(9)] + ["W" * 70],
}
KINDS = ["curves", "trend", "traces", "dots", "bars", "window", "funnel", "panels"]
# Machado, Oliveira and Fernandes (2009), on linear RGB.
COLOUR_BLINDNESS = {
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
}


def tidy(names, panels, xs):
    """Return a chart's data, with a random value for each series, panel and x."""
    data = pd.MultiIndex.from_product([panels, names, xs], names=["panel", "series", "x"])
    value = np.random.default_rng(1).uniform(2, 99, len(data))
    return data.to_frame(index=False).assign(value=value, lower=value - 2, upper=value + 4)


def chart_of(kind, names):
    common = {
        "looks": {name: look_of(position) for position, name in enumerate(names)},
        "x_label": names[0],
        "value_label": f"{names[1]} (%)",
    }
    periods = [f"{year}–{year + 4}" for year in range(1960, 2020, 5)]
    match kind:
        case "curves":
            data = tidy(names, names[-3:], np.arange(11.0)).assign(at_risk="1,234,565")
            return Lines(data=data, include=[0, 100], **common)
        case "trend":
            return Lines(data=tidy(names, names[-3:], periods), markers=True, **common)
        case "traces":
            data = tidy(names[:2], names, np.arange(1.0, 21))
            return Lines(data=data, shared_scale=False, most_columns=4, **common)
        case "dots":
            data = tidy(names[:3], ["1 year", "5 years", "10 years", "0.25 years"], names)
            return Dots(data=data, include=[0, 100], **common)
        case "bars":
            data = tidy(names, names[:2], list(map(str, range(1975, 2020))))
            return Bars(data=data.assign(value=100 / len(names)), **common)
        case "funnel":
            dots = tidy(names[:1], [""], np.linspace(1, 2, len(names))).assign(name=names)
            lines = tidy(names[1:3], [""], np.linspace(0.5, 3, 9)).assign(name="")
            return Funnel(data=pd.concat([dots, lines]), **common)
        case "panels":
            data = tidy(names, [""], periods)
            first = Lines(data=data, markers=True, **common)
            return Panels({names[0]: first, names[1]: chart_of("funnel", names), names[2]: first})
    return window_diagram(2012, 2015, 2018)


@cache
def font(is_bold):
    file_name = "DejaVuSans-Bold.ttf" if is_bold else "DejaVuSans.ttf"
    return ImageFont.truetype(FONT_FOLDER / file_name, 100)


def boxes_in(group, left=0, top=0):
    """Yield each text of an SVG group, with its left, top, right and bottom."""
    for element in group:
        if element.tag.endswith("}g"):
            shift = map(float, re.findall(r"[-\d.]+", element.get("transform")))
            yield from boxes_in(element, *shift)
        elif element.text and element.tag.endswith("}text"):
            anchor = {"start": "ls", "middle": "ms", "end": "rs"}[element.get("text-anchor")]
            is_bold = "font-weight" in element.attrib
            box = np.array(font(is_bold).getbbox(element.text, anchor=anchor))
            origin = np.tile([left + float(element.get("x")), top + float(element.get("y"))], 2)
            yield element.text, origin + box * float(element.get("font-size")) / 100


def overlap(box, other):
    return (box[2:] > other[:2]).all() and (other[2:] > box[:2]).all()


@pytest.mark.parametrize("width", [WIDE, NARROW])
@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("kind", KINDS)
def test_no_text_is_clipped_or_overlaps(kind, names, width):
    canvas = chart_of(kind, NAMES[names]).draw(width)
    boxes = list(boxes_in(ElementTree.fromstring(canvas.svg())))
    assert len(boxes) > 8
    size = [width, canvas.height]
    assert [text for text, box in boxes if min(*box[:2], *(size - box[2:])) < 0] == []
    overlapping = [
        (text, other_text)
        for (text, box), (other_text, other_box) in combinations(boxes, 2)
        if overlap(box, other_box)
    ]
    assert overlapping == []


def test_long_labels_are_shown_whole(tmp_path):
    chart_of("curves", NAMES["ten long"]).save(tmp_path, "figure", "A title")
    for ending in ("svg", "narrow.svg"):
        texts = ElementTree.parse(tmp_path / f"figure.{ending}").findall(".//{*}text")
        written = "".join("".join(element.text.split()) for element in texts if element.text)
        assert all("".join(name.split()) in written for name in NAMES["ten long"])


def test_each_of_ten_groups_has_a_different_look():
    looks = [look_of(position, STAGE_COLOURS) for position in range(10)]
    assert len({(look.colour, look.dashes) for look in looks}) == 10
    assert len({look.marker for look in looks}) == 10


@pytest.mark.parametrize("kind", COLOUR_BLINDNESS)
def test_four_stages_stay_apart_for_colour_blind_readers(kind):
    rgb = np.array([list(bytes.fromhex(colour[1:])) for colour in STAGE_COLOURS[:4]]) / 255
    seen = np.clip(rgb**2.2 @ np.transpose(COLOUR_BLINDNESS[kind]), 0, 1) ** (1 / 2.2)
    assert min(np.linalg.norm(first - second) for first, second in combinations(seen, 2)) > 0.2


def test_a_curve_that_stays_high_is_not_magnified_until_its_band_is_cut_off():
    data = tidy(["All"], [""], np.arange(4.0)).assign(
        value=[100, 98, 96.5, 99], lower=87, upper=104
    )
    include = values_scale_must_include(MEASURES["net_survival"], data["value"])
    chart = Lines(data=data, looks={"All": look_of(0)}, x_label="", value_label="", include=include)
    scale = chart.vertical_scale(data)
    assert scale.low <= 87 < 104 <= scale.high


def test_a_crowded_axis_of_counts_does_not_get_the_ticks_of_percentages():
    ticks = {count: f"{count:,}" for count in range(0, 5001, 1000)}
    assert max(_with_ticks_that_fit(Scale(0, 5000, ticks), panel_width=80).ticks) >= 2000


@pytest.mark.parametrize("kind", [Lines, Dots])
def test_a_caution_stars_its_point_and_is_named_in_the_table(kind):
    notes = [NO_NOTES, Notes.of(UNSTABLE()), Notes.of(FEW_PATIENTS(count=10))]
    data = tidy(["All"], [""], ["A", "B", "C"]).assign(value=[50, 60, np.nan], note=notes)
    chart = kind(data=data, looks={"All": look_of(0)}, x_label="Group", value_label="Survival")
    assert chart.draw(WIDE).svg().count(">*</text>") == 1
    assert list(chart.table()["note"]) == [
        "",
        f"caution: {UNSTABLE()}",
        "withheld: fewer than 10 patients",
    ]
