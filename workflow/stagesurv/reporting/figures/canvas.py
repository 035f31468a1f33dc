"""Draw in points from the top left corner, with text measured before it is placed.

Matplotlib's axes and layout engines would take most of a run's time, and still let long labels
collide. So figures lay themselves out, and use only its lines, polygons and text.
"""

import io
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from stagesurv.reporting.figures.style import FONT_SIZE, INK, LINE_HEIGHT, Look, text_width
from stagesurv.reporting.text import plain

PNG_DPI = 200
SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "stagesurv", "text.hinting": "none"}
# Text is measured in the last of these, which is the widest, so it fits in any of them.
SVG_FONTS = "'Helvetica Neue', Arial, 'Liberation Sans', 'DejaVu Sans', sans-serif"
# From the middle of a line of text down to its baseline, as a share of the font's size.
BASELINE = 0.35


class Canvas:
    """Set `height` once everything is drawn."""

    def __init__(self, width: float) -> None:
        self.width, self.height = width, 0.0
        self.artists: list[Any] = []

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
        style: dict[str, Any] = {"ha": align, "size": size, "weight": "bold" if bold else "normal"}
        style |= {"family": "DejaVu Sans", "parse_math": False, "usetex": False, "zorder": 5}
        self.artists.append(Text(x, y + BASELINE * size, plain(text), color=colour, **style))

    def lines_of_text(self, x: float, top: float, lines: Sequence[str], **style: Any) -> float:
        """Return the y below them."""
        for number, line in enumerate(lines):
            self.text(x, top + (number + 0.5) * LINE_HEIGHT, line, **style)
        return top + len(lines) * LINE_HEIGHT

    def line(self, x: Any, y: Any, look: Look, layer: int = 3) -> None:
        """NaN breaks the line."""
        dashes: Any = (0, look.dashes) if look.dashes else "-"
        style: dict[str, Any] = {"solid_capstyle": "butt", "snap": False, "zorder": layer}
        self.artists.append(Line2D(x, y, lw=look.width, ls=dashes, color=look.colour, **style))

    def segments(self, ends: Any, look: Look, layer: int = 1) -> None:
        """Straight lines, each given as (x0, y0, x1, y1)."""
        ends = np.reshape(ends, (-1, 4)).astype(float)
        gap = np.full((len(ends), 1), np.nan)
        x, y = (np.hstack([ends[:, k::2], gap]).ravel() for k in (0, 1))
        self.line(x, y, look, layer)

    def markers(self, x: Any, y: Any, look: Look, size: float = 4.6) -> None:
        style: dict[str, Any] = {"marker": look.marker, "markersize": size, "markeredgewidth": 0}
        self.artists.append(
            Line2D(x, y, ls="none", color=look.colour, zorder=4, snap=False, **style)
        )

    def polygon(self, x: Any, y: Any, colour: str, opacity: float = 1.0) -> None:
        style: dict[str, Any] = {"facecolor": colour, "alpha": opacity, "linewidth": 0, "zorder": 2}
        self.artists.append(Polygon(np.column_stack([x, y]), snap=False, **style))

    def box(self, left: float, top: float, right: float, bottom: float, colour: str) -> None:
        self.polygon([left, right, right, left], [top, top, bottom, bottom], colour)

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

    def render(self, *formats: str) -> list[bytes]:
        """As "svg" or "png". A canvas can be rendered once."""
        with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
            # A browser finds its own font for such text; only the PNG shows a placeholder.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure = self.figure()
            return [_saved(figure, kind) for kind in formats]

    def figure(self) -> Figure:
        figure = Figure((self.width / 72, self.height / 72))
        figure.set_layout_engine("none")
        points = Affine2D().scale(1, -1).translate(0, self.height).scale(1 / 72)
        transform = points + figure.dpi_scale_trans
        for artist in self.artists:
            artist.set_transform(transform)
            figure.add_artist(artist)
        return figure


def _saved(figure: Figure, kind: str) -> bytes:
    file = io.BytesIO()
    style: dict[str, Any] = {"format": kind, "facecolor": "white", "transparent": False}
    if kind == "png":
        figure.savefig(file, dpi=PNG_DPI, metadata={"Software": None}, **style)
        return file.getvalue()
    figure.savefig(file, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")), **style)
    fonts = re.compile(r"(<text [^>]*?)'DejaVu Sans'")
    return fonts.sub(rf"\1{SVG_FONTS}", file.getvalue().decode()).encode()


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
