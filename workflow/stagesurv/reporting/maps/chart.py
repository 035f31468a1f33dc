"""Draw a map whose regions are each in one of a few classes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.reporting.figures.canvas import Canvas, Layer, wrapped
from stagesurv.reporting.figures.chart import EDGE, Chart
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
from stagesurv.reporting.text import join_with_colon, joined, sentence

WHITE = "#ffffff"
# Colour-blind readers can tell blue from orange. In grey, these four run from dark to light.
HIGHER_LOOK, LOWER_LOOK, NEUTRAL_LOOK, HATCHED_LOOK = map(Look, (BLUE, ORANGE, GRID, WHITE))
BORDER = f'stroke="{MUTED}" stroke-width="0.35"'
HATCH_LOOK = Look(AXIS, width=0.4)
# These lengths are in points.
HATCH_SPACING = 3.5
KEY_SIZE = 8
HALF_LABEL_HEIGHT = 4
GAP = 5
# On a map with more regions, only those that differ are labelled.
MAX_LABELS = 30
# A label is tried at so many heights of its region.
LABEL_HEIGHTS = 15


@dataclass(kw_only=True)
class RegionMap(Chart):
    """A map with a row of `data` for each region. `x` is its name, and `series` is its class."""

    # The rings of each region by its name, as `Outlines` has them, and the land of no region.
    rings: dict[str, list[Floats]]
    other_rings: list[Floats] = field(default_factory=list)
    # The most that the outlines may take, in points.
    height: float = 125

    def draw(self, width: float) -> Canvas:
        """Draw the outlines with their labels, and under them the legend."""
        canvas = Canvas(width)
        all_rings = [ring for rings in (*self.rings.values(), self.other_rings) for ring in rings]
        extent = np.concatenate(all_rings).max(axis=0)
        scale = min((width - 2 * EDGE) / max(extent[0], 1), self.height / max(extent[1], 1))
        corner = ((width - scale * extent[0]) / 2, EDGE + GAP / 2)
        placed_rings = {
            name: [corner + scale * ring for ring in rings] for name, rings in self.rings.items()
        }
        if self.other_rings:
            _draw_area(canvas, [corner + scale * ring for ring in self.other_rings], HATCHED_LOOK)
        for name, rings in placed_rings.items():
            _draw_area(canvas, rings, self._look_of(name))

        numbered_names = self._draw_labels(canvas, placed_rings)
        top = self._draw_legend(canvas, corner[1] + scale * extent[1] + GAP)
        if numbered_names:
            # Without a space after it, a number stays on the line of its name.
            key = ", ".join(f"{number}={name}" for name, number in numbered_names.items())
            lines = wrapped(key, width - 2 * EDGE, SMALL_SIZE)
            top = canvas.lines_of_text(1, top, lines, size=SMALL_SIZE, colour=MUTED)
        canvas.height = top + EDGE
        return canvas

    def description(self) -> str:
        """Return sentences that name the regions of each class but the neutral one."""
        sentences = [_("Map of the regions: {value}.", value=self.value_label)]
        for series, look in self.looks.items():
            names = list(self.data.loc[self.data["series"] == series, "x"])
            if names and look != NEUTRAL_LOOK:
                sentences.append(sentence(join_with_colon(series, joined(names))))
        if not any(map(self._differs, self.data["x"])):
            sentences.append(_("No region differs by more than chance explains."))
        return " ".join(sentences)

    def _look_of(self, name: str) -> Look:
        return self.looks[self.data.loc[self.data["x"] == name, "series"].iloc[0]]

    def _differs(self, name: str) -> bool:
        return self._look_of(name) in (HIGHER_LOOK, LOWER_LOOK)

    def _draw_labels(self, canvas: Canvas, rings: dict[str, list[Floats]]) -> dict[str, int]:
        """Write each region's name in it, or else a number. Return the names that got numbers."""
        numbers: dict[str, int] = {}
        taken_boxes: list[Box] = []
        for name, region_rings in rings.items():
            if len(rings) > MAX_LABELS and not self._differs(name):
                continue
            x, y, room = _label_place(region_rings)
            text = name
            if text_width(name, SMALL_SIZE) > room:
                numbers[name] = len(numbers) + 1
                text = str(numbers[name])
            half_width = text_width(text, SMALL_SIZE) / 2 + 1
            box = _free_box(x, y, half_width, taken_boxes, canvas.width)
            taken_boxes.append(box)
            label_x, label_y = (box.left + box.right) / 2, (box.top + box.bottom) / 2
            # The label has the region's colour behind it. That keeps it clear of the hatching, and
            # shows the colour of a region that is too small to see.
            look = self._look_of(name)
            canvas.line([x, label_x], [y, label_y], Look(INK, width=0.5))
            _fill(canvas, [_corners_of(box)], f'fill="{look.colour}"', Layer.MARKERS)
            colour = WHITE if look == HIGHER_LOOK else INK
            canvas.text(label_x, label_y, text, "center", colour, SMALL_SIZE)
        return numbers

    def _draw_legend(self, canvas: Canvas, top: float) -> float:
        """Draw a sample and the name of each class, in rows. Return the y below them.

        The coloured classes are always shown, so that a map without them is seen to have none.
        """
        left = 1.0
        for series, look in self.looks.items():
            is_used = self.other_rings or series in set(self.data["series"])
            if look == HATCHED_LOOK and not is_used:
                continue
            entry_width = KEY_SIZE + 3 + text_width(series, SMALL_SIZE)
            if left > 1 and left + entry_width > canvas.width:
                left, top = 1.0, top + LINE_HEIGHT
            sample = Box(left, top + 1, left + KEY_SIZE, top + 1 + KEY_SIZE)
            _draw_area(canvas, [_corners_of(sample)], look)
            canvas.text(sample.right + 3, top + LINE_HEIGHT / 2, series, size=SMALL_SIZE)
            left += entry_width + KEY_SIZE
        return top + LINE_HEIGHT


def _draw_area(canvas: Canvas, rings: Sequence[Floats], look: Look) -> None:
    """Fill a region and draw its border. With HATCHED_LOOK, it also gets slanting lines."""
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
