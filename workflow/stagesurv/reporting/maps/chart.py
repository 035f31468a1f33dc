"""Draw maps whose regions are each in one of a few classes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.reporting.figures.axes import PanelGrid
from stagesurv.reporting.figures.canvas import Canvas, Layer, wrapped
from stagesurv.reporting.figures.chart import EDGE, WIDE, Chart
from stagesurv.reporting.figures.funnel import Box
from stagesurv.reporting.figures.style import (
    AXIS,
    BLUE,
    GRID,
    INK,
    LINE_HEIGHT,
    MUTED,
    ORANGE,
    SMALL_SIZE,
    Look,
    text_width,
)
from stagesurv.reporting.language import _
from stagesurv.reporting.text import caption, join_with_colon, joined

WHITE = "#ffffff"
# Colour-blind readers can tell blue from orange. In grey, these four run from dark to light.
HIGHER_LOOK, LOWER_LOOK, NEUTRAL_LOOK, HATCHED_LOOK = map(Look, (BLUE, ORANGE, GRID, WHITE))
COLOURED_LOOKS = (HIGHER_LOOK, LOWER_LOOK)
BORDER = f'stroke="{MUTED}" stroke-width="0.35"'
HATCH_LOOK = Look(AXIS, width=0.4)
# These lengths are in points.
MAP_HEIGHT = 108
HATCH_SPACING = 3.5
KEY_SIZE = 8
HALF_LABEL_HEIGHT = 4
GAP = 5
MAX_COLUMNS = 3
# On a map with more regions, only those that differ are labelled.
MAX_LABELS = 30
# A label is tried at so many heights of its region.
LABEL_HEIGHTS = 15


@dataclass(kw_only=True)
class RegionMaps(Chart):
    """Maps of the same regions side by side, one for each `panel`.

    `data` has a row for each panel and region. Its `x` is the region's name, and its `series` is
    the class. A region without a row is hatched.
    """

    # The rings of each region by its name, as `Outlines` has them, and the land of no region.
    rings: dict[str, list[Floats]]
    other_rings: list[Floats] = field(default_factory=list)

    @property
    def coloured_rows(self) -> pd.DataFrame:
        """The rows of `data` that are higher or lower than the whole."""
        return self.data[[self.looks[series] in COLOURED_LOOKS for series in self.data["series"]]]

    def draw(self, width: float) -> Canvas:
        """Draw the maps under their titles, and then the legend and the key to any numbers."""
        canvas = Canvas(width)
        column_count = min(len(self.panels), MAX_COLUMNS if width >= WIDE else 1)
        grid = PanelGrid.across(width, column_count, left_margin=0, right_margin=0, gap=2 * GAP)
        all_rings = [ring for rings in (*self.rings.values(), self.other_rings) for ring in rings]
        extent = np.maximum(np.concatenate(all_rings).max(axis=0), 1)
        scale = min((grid.panel_width - 2 * EDGE) / extent[0], MAP_HEIGHT / extent[1])
        corner = np.array([(grid.panel_width - scale * extent[0]) / 2, HALF_LABEL_HEIGHT])
        rings = {name: [corner + scale * ring for ring in self.rings[name]] for name in self.rings}
        other_rings = [corner + scale * ring for ring in self.other_rings]
        labels = _labels({name: rings[name] for name in self._labelled_names}, grid.panel_width)

        top = EDGE
        for titles in grid.rows_of(list(self.panels)):
            below_titles = top
            for title, left in zip(titles, grid.lefts, strict=False):
                lines = wrapped(title, grid.panel_width, bold=True)
                centre = left + grid.panel_width / 2
                below_title = canvas.lines_of_text(centre, top, lines, bold=True, align="center")
                below_titles = max(below_titles, below_title)
            for title, left in zip(titles, grid.lefts, strict=False):
                panel = Canvas(grid.panel_width)
                looks = self._looks_in(title)
                _draw_area(panel, other_rings, HATCHED_LOOK)
                for name, look in looks.items():
                    _draw_area(panel, rings[name], look)
                for label in labels:
                    _draw_label(panel, label, looks[label.name])
                canvas.paste(panel, left, below_titles)
            top = below_titles + corner[1] + scale * extent[1] + GAP

        top = self._draw_legend(canvas, top)
        # Without a space after it, a number stays on the line of its name.
        key = [f"{label.text}={label.name}" for label in labels if label.text != label.name]
        if key:
            lines = wrapped(", ".join(key), width - 2 * EDGE, SMALL_SIZE)
            top = canvas.lines_of_text(1, top, lines, size=SMALL_SIZE, colour=MUTED)
        canvas.height = top + EDGE
        return canvas

    def description(self) -> str:
        """Return sentences that name each map's regions of every class but the neutral one."""
        sentences = [_("Maps of the regions")]
        for title in self.panels:
            looks = self._looks_in(title)
            sentences.append(title)
            if not any(look in COLOURED_LOOKS for look in looks.values()):
                sentences.append(_("No region differs by more than chance explains"))
            for series, series_look in self.looks.items():
                names = [name for name, look in looks.items() if look == series_look]
                if names and series_look != NEUTRAL_LOOK:
                    sentences.append(join_with_colon(series, joined(names)))
        return caption(*sentences)

    def _looks_in(self, title: str) -> dict[str, Look]:
        """Return the look of each region that has an outline, on the map with this title."""
        rows = self.panels[title]
        looks = dict(zip(rows["x"], rows["series"].map(self.looks), strict=True))
        return {name: looks.get(name, HATCHED_LOOK) for name in self.rings}

    @property
    def _labelled_names(self) -> list[str]:
        """All the regions, or if they are many, those that are coloured on some map."""
        if len(self.rings) <= MAX_LABELS:
            return list(self.rings)
        coloured_names = set(self.coloured_rows["x"])
        return [name for name in self.rings if name in coloured_names][:MAX_LABELS]

    def _draw_legend(self, canvas: Canvas, top: float) -> float:
        """Draw a sample and the name of each class, in rows. Return the y below them.

        The coloured classes are always shown, so that a map without them is seen to have none.
        """
        has_hatching = bool(self.other_rings) or any(
            HATCHED_LOOK in self._looks_in(title).values() for title in self.panels
        )
        left = 1.0
        for series, look in self.looks.items():
            if look == HATCHED_LOOK and not has_hatching:
                continue
            entry_width = KEY_SIZE + 3 + text_width(series)
            if left > 1 and left + entry_width > canvas.width:
                left, top = 1.0, top + LINE_HEIGHT
            sample = Box(left, top + 1, left + KEY_SIZE, top + 1 + KEY_SIZE)
            _draw_area(canvas, [_corners_of(sample)], look)
            canvas.text(sample.right + 3, top + LINE_HEIGHT / 2, series)
            left += entry_width + KEY_SIZE
        return top + LINE_HEIGHT


class _Label(NamedTuple):
    """What is written for a region: its name, or a number if there is no room for that."""

    name: str
    text: str
    box: Box
    # The x of the place in the region that it stands for. Other labels may have pushed it aside.
    x: float


def _labels(rings: Mapping[str, Sequence[Floats]], width: float) -> list[_Label]:
    """Return a label for each region, so that none covers another."""
    labels: list[_Label] = []
    numbers = count(1)
    for name, region_rings in rings.items():
        x, y, room = _label_place(region_rings)
        # A name that is a code must not be taken for a number of the key.
        has_room = text_width(name, SMALL_SIZE) <= room or name.isdecimal()
        text = name if has_room else str(next(numbers))
        half_width = text_width(text, SMALL_SIZE) / 2 + 0.5
        box = _free_box(x, y, half_width, [label.box for label in labels], width)
        labels.append(_Label(name, text, box, x))
    return labels


def _draw_label(canvas: Canvas, label: _Label, look: Look) -> None:
    """Write a label on its region's colour.

    That keeps it clear of the hatching, and shows the colour of a region that is too small to see.
    """
    x, y = (label.box.left + label.box.right) / 2, (label.box.top + label.box.bottom) / 2
    canvas.line([label.x, x], [y, y], Look(INK, width=0.5))
    # A name in a neutral region needs no ground, which could only hide a border.
    if look != NEUTRAL_LOOK or label.text != label.name:
        _fill(canvas, [_corners_of(label.box)], f'fill="{look.colour}"', Layer.MARKERS)
    canvas.text(x, y, label.text, "center", WHITE if look == HIGHER_LOOK else INK, SMALL_SIZE)


def _draw_area(canvas: Canvas, rings: Sequence[Floats], look: Look) -> None:
    """Fill a region and draw its border. With HATCHED_LOOK, it also gets slanting lines."""
    if not rings:
        return
    _fill(canvas, rings, f'fill="{look.colour}" {BORDER}', Layer.AREAS)
    if look != HATCHED_LOOK:
        return
    # With y + x in place of y, a slanting line is level.
    sheared_rings = [np.column_stack([ring[:, 0], ring.sum(axis=1)]) for ring in rings]
    sums = np.concatenate(sheared_rings)[:, 1]
    ends = [
        (left, level - left, right, level - right)
        for level in np.arange(sums.min(), sums.max(), HATCH_SPACING)
        for left, right in _stretches_inside(sheared_rings, level)
    ]
    canvas.segments(ends, HATCH_LOOK, Layer.LINES)


def _fill(canvas: Canvas, rings: Sequence[Floats], style: str, layer: Layer) -> None:
    """Fill all that is inside an odd number of the rings. `style` has the attributes for SVG."""
    path = "".join("M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in ring) + "z" for ring in rings)
    canvas.elements.append((layer, f'<path d="{path}" fill-rule="evenodd" {style}/>'))


def _stretches_inside(rings: Sequence[Floats], y: float) -> Floats:
    """Return where a level line at height y is inside the rings, as [stretch, left and right]."""
    starts = np.concatenate(rings)
    ends = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings])
    crosses = (starts[:, 1] <= y) != (ends[:, 1] <= y)
    (x0, y0), (x1, y1) = starts[crosses].T, ends[crosses].T
    return np.sort(x0 + (x1 - x0) * (y - y0) / (y1 - y0)).reshape(-1, 2)


def _label_place(rings: Sequence[Floats]) -> tuple[float, float, float]:
    """Return the x and y of a place well inside a region, and the width that a label has there."""
    corners = np.concatenate(rings)
    x, y = corners.mean(axis=0)
    best_score, place = 0.0, (x, y, 0.0)
    for y in np.linspace(corners[:, 1].min(), corners[:, 1].max(), LABEL_HEIGHTS + 2)[1:-1]:
        for left, right in _stretches_inside(rings, y):
            x = (left + right) / 2
            # With x and y exchanged, the stretches are those of an upright line.
            upright = _stretches_inside([ring[:, ::-1] for ring in rings], x)
            headroom = np.minimum(y - upright[:, 0], upright[:, 1] - y).max(initial=0)
            score = (right - left) * headroom
            if score > best_score:
                room = right - left - 2 if headroom >= HALF_LABEL_HEIGHT else 0
                best_score, place = score, (x, y, room)
    return place


def _free_box(x: float, y: float, half_width: float, taken: Sequence[Box], width: float) -> Box:
    """Return a label's box at this place, or as near to its left or right as the others allow."""
    for shift in sorted(range(-int(width), int(width), 2), key=abs):
        left, right = x + shift - half_width, x + shift + half_width
        box = Box(left, y - HALF_LABEL_HEIGHT, right, y + HALF_LABEL_HEIGHT)
        if left >= 0 and right <= width and not any(map(box.overlaps, taken)):
            return box
    return Box(x - half_width, y - HALF_LABEL_HEIGHT, x + half_width, y + HALF_LABEL_HEIGHT)


def _corners_of(box: Box) -> Floats:
    return np.array(
        [(box.left, box.top), (box.right, box.top), (box.right, box.bottom), (box.left, box.bottom)]
    )
