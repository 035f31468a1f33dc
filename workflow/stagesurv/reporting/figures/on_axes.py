"""The report's curves and dots on matplotlib's axes, in the data's own coordinates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from stagesurv.reporting.figures.axes import AXIS_LOOK, GRID_LOOK, Scale
from stagesurv.reporting.figures.canvas import Canvas
from stagesurv.reporting.figures.chart import cautioned
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.lines import REFERENCE_LOOK, Lines
from stagesurv.reporting.figures.style import FONT_SIZE, INK, MUTED, SOLID, Look, paler, text_width
from stagesurv.reporting.text import STAR

# The report's panels are about so large, in points. Stars are set off by a few of those.
WIDTH, HEIGHT = 400.0, 250.0
# Of a legend's line and the gaps around it.
KEY_WIDTH = 32
# An axis that spans a smaller factor may hold only one of the ticks 0.5, 1 and 2.
NARROW_RATIOS = 5


class _OnAxes(Canvas):
    """Takes what is drawn between two scales back to their values."""

    def __init__(self, ax: Axes, x: Scale, y: Scale) -> None:
        super().__init__(WIDTH)
        self.ax, self.scales = ax, (x, y)

    def text(self, x: float, y: float, text: str, *style: Any, **more: Any) -> None:
        self.ax.annotate(text, self._values(x, y), color=INK, va="center", annotation_clip=False)

    def line(self, x: Any, y: Any, look: Look, layer: int = 3) -> None:
        self.ax.plot(*self._values(x, y), zorder=layer, **_stroke(look))

    def markers(self, x: Any, y: Any, look: Look, size: float = 4.6) -> None:
        self.ax.plot(*self._values(x, y), ls="none", zorder=4, **_marks(look, size))

    def polygon(self, x: Any, y: Any, colour: str, opacity: float = 1.0) -> None:
        self.ax.fill(*self._values(x, y), facecolor=colour, alpha=opacity, lw=0, zorder=2)

    def _values(self, x: Any, y: Any) -> Any:
        return tuple(
            own.low + (np.asarray(at) - own.start) / (own.end - own.start) * (own.high - own.low)
            for own, at in zip(self.scales, (x, y), strict=True)
        )


def draw_lines(chart: Lines, ax: Axes) -> None:
    x = chart._horizontal().placed(0, WIDTH)
    y = chart._vertical(chart.data, 6).placed(HEIGHT, 0)
    # What was drawn before stays in view.
    before = [ax.get_xlim(), ax.get_ylim()] if ax.has_data() else [(), ()]
    chart._draw_panel(_OnAxes(ax, x, y), chart.data, x, y)
    for name, own, old in zip(("xlim", "ylim"), (x, y), before, strict=True):
        ax.set(**{name: (min([own.low, *old]), max([own.high, *old]))})
    _dress(ax, "y", chart.x_label, chart.value_label)
    looks = chart.shown_looks.items()
    _legend(ax, {k: _stroke(look) | (_marks(look) if chart.markers else {}) for k, look in looks})


def draw_dots(chart: Dots, ax: Axes, *, is_ratio: bool = False) -> None:
    rows, looks = list(dict.fromkeys(chart.data["x"])), chart.shown_looks
    is_stacked = chart.data["x"].duplicated().any()
    for place, (name, look) in enumerate(looks.items()):
        own = chart.data[chart.data["series"] == name].dropna(subset="value")
        shift = is_stacked * 0.6 * (place - (len(looks) - 1) / 2) / len(looks)
        heights = own["x"].map(rows.index).to_numpy(float) + shift
        drawn = zip(heights, own["value"], own["lower"], own["upper"], cautioned(own), strict=True)
        for y, value, lower, upper, is_doubtful in drawn:
            one = replace(paler(look) if is_doubtful else look, dashes=SOLID, width=1.1)
            ax.plot([lower, upper], [y, y], zorder=3, **_stroke(one))
            ax.plot([value], [y], ls="none", zorder=4, **_marks(one, 5.2))
            if is_doubtful:
                ax.annotate(STAR, (value, y), (2, 1), textcoords="offset points", color=INK)
    if chart.reference is not None:
        ax.axvline(chart.reference, zorder=1, **_stroke(REFERENCE_LOOK))
    if is_ratio:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        is_wide = high / low > NARROW_RATIOS
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if is_wide else MaxNLocator(6))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.update_datalim([(value, 0) for value in chart.include])
        ax.autoscale_view()
    ax.set_yticks(range(len(rows)), map(_literal, rows))
    ax.set_ylim(len(rows) - 0.5, -0.5)
    _dress(ax, "x", chart.value_label, "")
    if chart.legend:
        _legend(ax, {name: {"ls": "none"} | _marks(look) for name, look in looks.items()})


def _stroke(look: Look) -> dict[str, Any]:
    return {"color": look.colour, "lw": look.width, "ls": (0, look.dashes) if look.dashes else "-"}


def _marks(look: Look, size: float = 4.6) -> dict[str, Any]:
    return {"color": look.colour, "marker": look.marker, "ms": size, "mew": 0}


def _dress(ax: Axes, ruled: Any, x_label: str, y_label: str) -> None:
    ax.spines[["top", "left", "right"]].set_visible(False)
    ax.spines["bottom"].set(color=AXIS_LOOK.colour, linewidth=AXIS_LOOK.width)
    ax.grid(axis=ruled, color=GRID_LOOK.colour, linewidth=GRID_LOOK.width)
    ax.set_axisbelow(True)
    ax.tick_params(which="both", color=AXIS_LOOK.colour, labelcolor=MUTED, left=False)
    ax.set_xlabel(_literal(x_label), color=MUTED)
    ax.set_ylabel(_literal(y_label), color=MUTED)


def _legend(ax: Axes, keys: Mapping[str, dict[str, Any]]) -> None:
    """Above the axes, where it hides no curve."""
    for name in filter(None, keys):
        # A name that starts with an underscore would be left out.
        ax.add_line(Line2D([], [], label=" " * name.startswith("_") + _literal(name), **keys[name]))
    if names := ax.get_legend_handles_labels()[1]:
        room = ax.get_position().width * ax.figure.bbox.width * 72 / ax.figure.dpi
        columns = max(int(room // (max(map(text_width, names)) + KEY_WIDTH)), 1)
        place: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
        ax.legend(frameon=False, labelcolor=INK, fontsize=FONT_SIZE, ncols=columns, **place)


def _literal(text: str) -> str:
    return text.replace("$", r"\$")
