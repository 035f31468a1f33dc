"""A diagram of the period window and the pre-window. Its patients are made up."""

from dataclasses import dataclass, replace

import pandas as pd

from stagesurv.reporting.figures.axes import draw_label, draw_x_axis, linear_scale
from stagesurv.reporting.figures.canvas import Canvas
from stagesurv.reporting.figures.chart import Chart
from stagesurv.reporting.figures.style import AXIS, DOTTED, INK, Look, text_width

WINDOW, PRE_WINDOW = "Period window", "Pre-window"
COUNTED, NOT_COUNTED = "Follow-up that counts", "Follow-up that does not"
SHADES = {PRE_WINDOW: Look("#fbeccb"), WINDOW: Look("#d5e7f3")}
FOLLOW_UP = {COUNTED: Look(INK, width=2.0), NOT_COUNTED: Look(AXIS, DOTTED)}
ROW = 19


@dataclass(kw_only=True)
class WindowDiagram(Chart):
    """Each row of `data` is a stretch of calendar time, from `lower` to `upper`."""

    def draw(self, width: float) -> Canvas:
        canvas = Canvas(width)
        top = canvas.legend(canvas.legend(2, SHADES, "box") + 2, FOLLOW_UP, "line") + 7
        patients = self.data[self.data["series"].isin(FOLLOW_UP)]
        names = list(dict.fromkeys(patients["x"]))
        margin, bottom = max(map(text_width, names)) + 16, top + ROW * len(names) + 6
        limits = [self.data["lower"].min() - 0.3, self.data["upper"].max() + 0.3]
        scale = linear_scale(limits, 12, outward=False, whole=True)
        scale = replace(scale, ticks={year: f"{year:.0f}" for year in scale.ticks})
        x = scale.thinned(width - margin - 12).placed(margin, width - 12)
        for row in self.data[self.data["series"].isin(SHADES)].itertuples():
            canvas.box(x(row.lower), top, x(row.upper), bottom, SHADES[str(row.series)].colour)
        for k, name in enumerate(names):
            y, own = top + 3 + (k + 0.5) * ROW, patients[patients["x"] == name]
            canvas.text(1, y, name)
            canvas.markers([x(own["lower"].min())], [y], Look(INK), 5.2)
            for row in own.itertuples():
                canvas.line(x([row.lower, row.upper]), [y, y], FOLLOW_UP[str(row.series)])
        below = draw_x_axis(canvas, x, bottom)
        canvas.height = draw_label(canvas, below, "Calendar year", (margin + width) / 2) + 2
        return canvas


def window_diagram(pre_window: float, start: float, end: float) -> WindowDiagram:
    """The three dates are decimal years."""
    length = end - start
    rows = [("", PRE_WINDOW, pre_window, start), ("", WINDOW, start, end)]
    examples = [
        (start + 0.25 * length, end),
        ((pre_window + start) / 2, start + 0.6 * length),
        (pre_window - 2, start + 0.85 * length),
        (pre_window - 3, (pre_window + start) / 2),
    ]
    for number, (diagnosis, exit_) in enumerate(examples, start=1):
        if diagnosis < start:
            rows.append((f"Patient {number}", NOT_COUNTED, diagnosis, min(exit_, start)))
        if exit_ > start:
            rows.append((f"Patient {number}", COUNTED, max(diagnosis, start), exit_))
    data = pd.DataFrame(rows, columns=["x", "series", "lower", "upper"])
    return WindowDiagram(
        data=data.assign(value=data["upper"] - data["lower"]),
        looks=SHADES | FOLLOW_UP,
        x_label="example patient",
        value_label="years",
        names={"lower": "from", "upper": "to"},
    )
