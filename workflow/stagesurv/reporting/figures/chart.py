"""What all kinds of figure share: a tidy table to draw, and the files that they are saved as."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.publication.support import CAUTION
from stagesurv.reporting.document import Figure
from stagesurv.reporting.figures.canvas import Canvas, as_png
from stagesurv.reporting.figures.style import Look
from stagesurv.reporting.language import _
from stagesurv.reporting.text import STAR, csv_number, joined, write_csv

WIDE, NARROW = 476, 270
VALUES = ("value", "lower", "upper")
MOST_DESCRIBED = 8


def cautioned(data: pd.DataFrame) -> Mask:
    if "note" not in data:
        return np.zeros(len(data), dtype=bool)
    return np.array([note.startswith(f"{CAUTION}: ") for note in data["note"]], dtype=bool)


def draw_stars(canvas: Canvas, x: Floats, y: Floats) -> None:
    for at, height in zip(x, y, strict=True):
        canvas.text(at + 2, height - 2.5, STAR, bold=True)


class Drawing(ABC):
    @abstractmethod
    def draw(self, width: float) -> Canvas: ...

    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    @abstractmethod
    def description(self) -> str: ...

    def save(self, folder: Path, path: str, title: str, caption: str = "") -> Figure:
        """Write `path` under `folder` as .svg, .narrow.svg for phones, .png and .csv."""
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        wide, narrow, table = self.draw(WIDE), self.draw(NARROW), self.table()
        svg = wide.svg()
        contents = {"svg": svg.encode(), "png": as_png(svg), "narrow.svg": narrow.svg().encode()}
        for ending, content in contents.items():
            (folder / f"{path}.{ending}").write_bytes(content)
        write_csv(folder / f"{path}.csv", list(table.columns), table.to_numpy().tolist())
        sizes = ([own.width, round(float(own.height), 1)] for own in (wide, narrow))
        description = self.description() + " " + _("Its numbers are in its CSV file.")
        return Figure(title, path, next(sizes), next(sizes), description, caption)


@dataclass(kw_only=True)
class Chart(Drawing):
    """`data` has the columns series, x and value, and may have panel, lower, upper and note."""

    data: pd.DataFrame
    # Each series, in the order of the legend.
    looks: Mapping[str, Look]
    x_label: str
    value_label: str
    decimals: int = 1
    # What to call `data`'s columns in the CSV file.
    names: Mapping[str, str] = field(default_factory=dict)

    @property
    def panels(self) -> dict[str, pd.DataFrame]:
        if "panel" not in self.data:
            return {"": self.data}
        return {str(name): own for name, own in self.data.groupby("panel", sort=False)}

    @property
    def shown_looks(self) -> dict[str, Look]:
        drawn = set(self.data.loc[self.data["value"].notna(), "series"])
        return {name: look for name, look in self.looks.items() if name in drawn}

    @property
    def values(self) -> pd.DataFrame:
        return self.data[[name for name in VALUES if name in self.data]]

    @property
    def is_empty(self) -> bool:
        return bool(self.data["value"].isna().all())

    def table(self) -> pd.DataFrame:
        """As text, for the CSV file."""
        names = {"x": self.x_label, "value": self.value_label, **self.names}
        return self.texts().rename(columns=names)

    def texts(self) -> pd.DataFrame:
        columns = {
            name: [csv_number(v, self.decimals if name in VALUES else None) for v in values]
            if values.dtype.kind == "f"
            else list(map(str, values))
            for name, values in self.data.items()
            if name != "panel" or (values != "").any()
        }
        return pd.DataFrame(columns)

    def description(self) -> str:
        series = list(self.shown_looks)
        text = _("Chart of {value} by {axis}.", value=self.value_label, axis=self.x_label)
        if 1 < len(series) <= MOST_DESCRIBED:
            text += " " + _("It shows {series}.", series=joined(series))
        return text
