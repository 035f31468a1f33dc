"""The resampling study as a table, a page and a few lines for the terminal."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from stagesurv.reporting.document import (
    Block,
    Cell,
    Document,
    Paragraph,
    Row,
    Section,
    Table,
    heading,
)
from stagesurv.reporting.exhibits import SINCE_DIAGNOSIS, Gallery
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.style import method_look
from stagesurv.reporting.formats.html import write_html
from stagesurv.reporting.formats.terminal import as_text
from stagesurv.reporting.text import NO_VALUE, number
from stagesurv.results import NUMBER_FORMAT
from stagesurv.studies.design import Mechanism, Study

METHODS = {"full_data": "Before removal", "complete_records": "Complete records"}
COLUMNS = {
    "bias": ("Bias (points)", 2),
    "relative_bias": ("Relative bias (%)", 1),
    "length": ("Interval length (points)", 2),
    "coverage": ("Coverage (%)", 1),
}


def write_validation(
    cells: pd.DataFrame, studies: Mapping[str, Study], samples: int, simulated: bool, folder: Path
) -> None:
    cells.to_csv(
        folder / "coverage.csv", index=False, float_format=NUMBER_FORMAT, lineterminator="\n"
    )
    cells = cells.assign(name=cells["method"].map(METHODS).fillna("Imputed, " + cells["outcome"]))
    sections, summaries = [], []
    for position, ((analysis, name), own) in enumerate(
        cells.groupby(["analysis", "mechanism"], sort=False), 1
    ):
        study, title = studies[analysis], f"{analysis}, {name}"
        sampling = study.sampling
        main = own[(own["method"] != "imputed") | (own["scale"] == sampling.scales[0])]
        mechanism = next(one for one in study.mechanisms.values() if one.name == name)
        blocks: list[Block] = [
            Paragraph(_design(study, mechanism, samples, own["share_missing"].mean())),
            _worst(own, title, by_scale=True),
            *_figures(
                main,
                Gallery(folder, "figures"),
                position,
                title,
                sampling.settings.confidence_level,
            ),
            _by_level_and_time(main, title, sampling.scales[0]),
        ]
        sections.append(Section(title, f"study-{position}", blocks))
        summaries.append(_worst(main, title, by_scale=False))
    subtitle = "On simulated data" if simulated else ""
    downloads = {"Every cell (CSV)": "coverage.csv"}
    document = Document("Validation of the imputation", sections, "", subtitle, "", downloads)
    write_html(document, folder / "index.html")
    (folder / "summary.txt").write_text(f"\n{as_text(summaries)}\n", encoding="utf-8")


def _design(study: Study, mechanism: Mechanism, samples: int, share: float) -> str:
    sampling = study.sampling
    level = 100 * sampling.settings.confidence_level
    terms = ("intercept", "time", "dead", "age", "age_squared")
    coefficients = ", ".join(
        f"{term.replace('_', ' ')} {number(getattr(mechanism, term), 3)}" for term in terms
    )
    others = "".join(f", and terms for {name}" for name in mechanism.levels)
    return (
        f"{samples:,} samples of {sampling.patients:,} patients were drawn with replacement "
        "from "
        f"the {study.population:,} complete records, whose own estimate is the truth. In each, "
        f"{share:.0%} of {sampling.variable} was removed on average, and imputed "
        f"{sampling.imputation.m} times. The log-odds of removal had {coefficients}{others}. "
        f"Intervals should cover the truth in {level:g}% of samples."
    )


def _worst(cells: pd.DataFrame, title: str, *, by_scale: bool) -> Table:
    rows = []
    for (name, scale), own in cells.groupby(["name", "scale"], sort=False):
        label = f"{name}, {scale}" if by_scale and name not in METHODS.values() else name
        numbers = [own["bias"].abs().max(), own["coverage"].min(), own["coverage"].max()]
        texts = [
            number(100 * value, digits) for value, digits in zip(numbers, (2, 1, 1), strict=True)
        ]
        cell = Cell(label)
        if own["failed"].any():
            cell.notes.append(
                "Some samples gave no estimate at some times, and are left out there."
            )
        rows.append(Row([cell, *(Cell(text, True) for text in texts)]))
    columns = ["Analysis", "Largest bias (points)", "Least coverage (%)", "Greatest coverage (%)"]
    error = cells.loc[cells["method"] == "imputed", "coverage_mc_error"].median()
    caption = (
        "Over all levels and times. Coverage has a Monte Carlo error of about "
        f"{100 * error:.1f} points."
    )
    return Table(f"Summary: {title}", columns, rows, caption)


def _by_level_and_time(cells: pd.DataFrame, title: str, scale: str) -> Table:
    """Laid out as Table 2 of Falcaro and Carpenter (2017), one analysis below another."""
    rows = []
    for name, own in cells.groupby("name", sort=False):
        rows.append(heading(str(name)))
        for cell in own.to_dict("records"):
            label = Cell(f"{cell['level']}, year\xa0{cell['time']:g}")
            label.notes += [f"{cell['failed']} samples gave no estimate."] * bool(cell["failed"])
            truth = Cell(number(100 * cell["truth"], 2), True)
            rows.append(Row([label, truth, *(_with_error(cell, column) for column in COLUMNS)]))
    columns = ["Level and time", "Truth (%)", *(label for label, _ in COLUMNS.values())]
    caption = f"± one Monte Carlo error. Imputations are pooled on the {scale} scale."
    return Table(f"By level and time: {title}", columns, rows, caption)


def _with_error(cell: Mapping[str, Any], column: str) -> Cell:
    value, error = (
        number(100 * cell[key], COLUMNS[column][1]) for key in (column, f"{column}_mc_error")
    )
    return Cell(value if value == NO_VALUE else f"{value} ± {error}", True)


def _figures(
    cells: pd.DataFrame, gallery: Gallery, position: int, title: str, level: float
) -> Iterator[Block]:
    looks = {name: method_look(k, band=True) for k, name in enumerate(cells["name"].unique())}
    for column, ideal in (("bias", 0.0), ("coverage", 100 * level)):
        value, reach = 100 * cells[column], 200 * cells[f"{column}_mc_error"]
        data = pd.DataFrame(
            {"panel": cells["level"], "series": cells["name"], "x": cells["time"], "value": value}
        )
        limits = (0, 100) if column == "coverage" else (None, None)
        data = data.assign(lower=(value - reach).clip(*limits), upper=(value + reach).clip(*limits))
        label, decimals = COLUMNS[column]
        chart = Lines(
            data=data,
            looks=looks,
            x_label=SINCE_DIAGNOSIS,
            value_label=label,
            decimals=decimals,
            include=[ideal],
            reference=ideal,
            markers=True,
        )
        caption = "Bands and bars reach two Monte Carlo errors either way"
        yield from gallery.add(
            chart, f"{column}-{position}", f"{column.capitalize()}: {title}", caption
        )
