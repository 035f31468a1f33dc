"""Draw as SVG, in points from the top left corner, with text measured before it is placed.

Matplotlib's axes and layout engines would take most of a run's time, and still let long labels
collide. So figures lay themselves out. Typst makes the PNG, and shapes any script in it.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from html import escape
from typing import Any

import numpy as np
import typst

from stagesurv.reporting.figures.fonts import fonts_for, needs_outlines, outlines
from stagesurv.reporting.figures.style import FONT_SIZE, INK, LINE_HEIGHT, Look, text_width
from stagesurv.reporting.text import plain

PNG_DPI = 200
# Text is measured in the last of these, which is the widest, so it fits in any of them.
SVG_FONTS = "'Helvetica Neue', Arial, 'Liberation Sans', 'DejaVu Sans', sans-serif"
# From the middle of a line of text down to its baseline, as a share of the font's size.
BASELINE = 0.35
ANCHORS = {"left": "start", "center": "middle", "right": "end"}
# Each marker's corners, the angle of the first, and their distances from the centre in turn.
SHAPES = {
    "s": (4, 45, [1.25]),
    "D": (4, 0, [1.3]),
    "^": (3, -90, [1.3]),
    "v": (3, 90, [1.3]),
    "<": (3, 180, [1.3]),
    ">": (3, 0, [1.3]),
    "p": (5, -90, [1.1]),
    "h": (6, 0, [1.1]),
    "P": (8, 0, [1.4, 0.55]),
    "X": (8, 45, [1.4, 0.55]),
}
XLINK = 'xmlns:xlink="http://www.w3.org/1999/xlink"'
PICTURE = b"#set page(width: auto, height: auto, margin: 0pt)\n#image(bytes(sys.inputs.svg))"


class Canvas:
    """Set `height` once everything is drawn."""

    def __init__(self, width: float) -> None:
        self.width, self.height = width, 0.0
        # Each element with its layer. Higher layers lie on top.
        self.elements: list[tuple[int, str]] = []

    def text(
        self,
        x: float,
        y: float,
        text: str,
        align: str = "left",
        colour: str = INK,
        size: float = FONT_SIZE,
        bold: bool = False,
    ) -> None:
        """One line, with its middle at y."""
        if needs_outlines(text := plain(text)):
            shapes, width = outlines(text, size, colour, bold)
            left = x - width * list(ANCHORS).index(align) / 2
            moved = f'transform="translate({left:.1f} {y + BASELINE * size:.1f})"'
            self.elements.append(
                (5, f'<g {moved} {XLINK} aria-label="{escape(text)}">{shapes}</g>')
            )
            return
        place = f'x="{x:.1f}" y="{y + BASELINE * size:.1f}" text-anchor="{ANCHORS[align]}"'
        style = f'font-size="{size:g}" fill="{colour}"' + ' font-weight="bold"' * bold
        self.elements.append((5, f"<text {place} {style}>{escape(text, False)}</text>"))

    def lines_of_text(self, x: float, top: float, lines: Sequence[str], **style: Any) -> float:
        """Return the y below them."""
        for number, line in enumerate(lines):
            self.text(x, top + (number + 0.5) * LINE_HEIGHT, line, **style)
        return top + len(lines) * LINE_HEIGHT

    def line(self, x: Any, y: Any, look: Look, layer: int = 3) -> None:
        """NaN breaks the line."""
        style = f'fill="none" stroke="{look.colour}" stroke-width="{look.width:g}"'
        if look.dashes:
            style += f' stroke-dasharray="{" ".join(f"{look.width * d:g}" for d in look.dashes)}"'
        if path := _path(x, y):
            self.elements.append((layer, f'<path d="{path}" {style}/>'))

    def segments(self, ends: Any, look: Look, layer: int = 1) -> None:
        """Straight lines, each given as (x0, y0, x1, y1)."""
        ends = np.reshape(ends, (-1, 4)).astype(float)
        gap = np.full((len(ends), 1), np.nan)
        x, y = (np.hstack([ends[:, k::2], gap]).ravel() for k in (0, 1))
        self.line(x, y, look, layer)

    def markers(self, x: Any, y: Any, look: Look, size: float = 4.6) -> None:
        outline = _outline(look.marker, size / 2)
        known = (own for own in zip(x, y, strict=True) if math.isfinite(sum(own)))
        if path := "".join(f"M{at:.1f} {height:.1f}{outline}" for at, height in known):
            self.elements.append((4, f'<path d="{path}" fill="{look.colour}"/>'))

    def polygon(self, x: Any, y: Any, colour: str, opacity: float = 1.0) -> None:
        style = f'fill="{colour}"' + f' fill-opacity="{opacity:g}"' * (opacity < 1)
        self.elements.append((2, f'<path d="{_path(x, y)}z" {style}/>'))

    def box(self, left: float, top: float, right: float, bottom: float, colour: str) -> None:
        self.polygon([left, right, right, left], [top, top, bottom, bottom], colour)

    def paste(self, other: "Canvas", left: float, top: float) -> None:
        group = f'<g transform="translate({left:.1f} {top:.1f})">\n{other._body()}\n</g>'
        self.elements.append((0, group))

    def legend(self, top: float, looks: Mapping[str, Look], key: str) -> float:
        """`key` is "line", "marker", "both" or "box". Return the y below the legend."""
        x, below = 1.0, top
        reach = 18 if key in ("line", "both") else 8
        for name, look in looks.items():
            lines = wrapped(name, self.width - reach - 8)
            width = reach + 4 + max(map(text_width, lines))
            if x > 1 and x + width > self.width - 2:
                x, top = 1.0, below + 1.5
            middle = top + LINE_HEIGHT / 2
            if key == "box":
                self.box(x, middle - 4, x + reach, middle + 4, look.colour)
            if key in ("line", "both"):
                self.line([x, x + reach], [middle, middle], look)
            if key in ("marker", "both"):
                self.markers([x + reach / 2], [middle], look, 5.2)
            below = max(below, self.lines_of_text(x + reach + 4, top, lines))
            x += width + 11
        return below

    def svg(self) -> str:
        width, height = f"{self.width:g}", f"{self.height:.1f}"
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" '
            f'viewBox="0 0 {width} {height}" font-family="{SVG_FONTS}" stroke-linejoin="round">\n'
            f'<rect width="{width}" height="{height}" fill="white"/>\n{self._body()}\n</svg>\n'
        )

    def _body(self) -> str:
        return "\n".join(own for _, own in sorted(self.elements, key=lambda own: own[0]))


def as_png(svg: str) -> bytes:
    options: dict[str, Any] = {"format": "png", "ppi": PNG_DPI, "font_paths": fonts_for(svg)}
    return typst.compile(PICTURE, sys_inputs={"svg": svg}, **options)


def _path(x: Any, y: Any) -> str:
    steps, command = [], "M"
    for at, height in zip(np.asarray(x).tolist(), np.asarray(y).tolist(), strict=True):
        is_known = math.isfinite(at + height)
        steps += [f"{command}{at:.1f} {height:.1f}"] if is_known else []
        command = "L" if is_known else "M"
    return "".join(steps)


@cache
def _outline(marker: str, radius: float) -> str:
    """As a path that is relative to the centre."""
    if marker not in SHAPES:
        arc = f"a{radius:g} {radius:g} 0 1 0"
        return f"m{-radius:g} 0{arc} {2 * radius:g} 0{arc} {-2 * radius:g} 0z"
    corners, first, distances = SHAPES[marker]
    angles = np.radians(first + 360 * np.arange(corners) / corners)
    points = radius * np.resize(distances, corners) * np.exp(1j * angles)
    return (
        "m" + " ".join(f"{own.real:.2f} {own.imag:.2f}" for own in np.diff(points, prepend=0)) + "z"
    )


def wrapped(text: str, width: float, size: float = FONT_SIZE, *, bold: bool = False) -> list[str]:
    """Broken at spaces, and within a word only if it is too long for a line of its own."""
    lines = [""]
    for word in plain(text).split():
        if text_width(longer := f"{lines[-1]} {word}".lstrip(), size, bold=bold) <= width:
            lines[-1] = longer
            continue
        lines += [""] if lines[-1] else []
        for character in word:
            if lines[-1] and text_width(lines[-1] + character, size, bold=bold) > width:
                lines.append("")
            lines[-1] += character
    return lines
