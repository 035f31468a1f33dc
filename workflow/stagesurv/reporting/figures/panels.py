"""Several charts as one figure: two abreast, or one under another on a phone."""

from dataclasses import dataclass
from itertools import cycle
from string import ascii_uppercase

import pandas as pd

from stagesurv.reporting.figures.canvas import Canvas, wrapped
from stagesurv.reporting.figures.chart import WIDE, Chart, Drawing

GAP, BETWEEN_ROWS = 16, 8


@dataclass
class Panels(Drawing):
    # By title.
    charts: dict[str, Chart]

    def draw(self, width: float) -> Canvas:
        canvas, top = Canvas(width), 0.0
        columns = min(len(self.charts), 2 if width >= WIDE else 1)
        length = (width - GAP * (columns - 1)) / columns
        parts = [
            (wrapped(f"{letter}. {title}", length - 2, bold=True), chart.draw(length))
            for letter, (title, chart) in zip(cycle(ascii_uppercase), self.charts.items())
        ]
        for start in range(0, len(parts), columns):
            row = parts[start : start + columns]
            lefts = [k * (length + GAP) for k in range(len(row))]
            titles = zip(lefts, row, strict=True)
            top = max(canvas.lines_of_text(at + 1, top, own[0], bold=True) for at, own in titles)
            bottom = top + 1 + max(drawn.height for _, drawn in row)
            for left, (_, drawn) in zip(lefts, row, strict=True):
                # Their axes are level, however many lines their legends take.
                canvas.paste(drawn, left, bottom - drawn.height)
            top = bottom + BETWEEN_ROWS
        canvas.height = top - BETWEEN_ROWS
        return canvas

    def table(self) -> pd.DataFrame:
        """Each panel's axis has a column of its own name."""
        parts = [chart.table().assign(panel=title) for title, chart in self.charts.items()]
        table = pd.concat(parts, ignore_index=True).fillna("")
        first = ["panel", "series", "name", *(own.x_label for own in self.charts.values())]
        return table[[name for name in dict.fromkeys([*first, *table]) if name in table]]

    def description(self) -> str:
        return " ".join(f"{title}." for title in self.charts)
