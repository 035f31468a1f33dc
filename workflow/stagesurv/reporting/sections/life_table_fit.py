"""How a life table that was smoothed from counts fits them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from stagesurv.cohort.summary import CountsFit
from stagesurv.reporting.document import Block, Cell, Paragraph, Row, Section, Table
from stagesurv.reporting.exhibits import Gallery
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.style import look_of
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.text import NO_VALUE, capitalised, number, plain

# Younger ages hardly bear on net survival, and their rates would not show on the scale.
FIRST_AGE = 40
MOST_DRAWN = 6
METHOD = (
    "The life table was smoothed from the population's deaths and size, by a Poisson model with "
    "splines in age and year for each stratum (after Rachet et al. 2015). In the last age group "
    "the rates follow Kannisto's logistic law. The intervals of net survival do not allow for the "
    "table's own error."
)


def life_table_fit(edition: Mapping[str, Any], rules: Rules, gallery: Gallery) -> list[Section]:
    fits = msgspec.convert(edition["registry"].get("counts_fit", []), list[CountsFit])
    if not fits:
        return []
    rows = [
        Row(
            [
                Cell(_name(fit)),
                rules.count_cell(fit.deaths),
                Cell(NO_VALUE if fit.open_from is None else f"{fit.open_from}+", True),
                Cell(number(fit.parameters), True),
                Cell(number(100 * fit.misfit, 1), True),
            ]
        )
        for fit in fits
    ]
    columns = ["Stratum", "Deaths", "Last age group", "Parameters", "Misfit (%)"]
    remark = "The misfit is the typical error of a rate from age 50, beyond what chance explains."
    blocks: list[Block] = [
        Paragraph(METHOD),
        Table("The model of the life table", columns, rows, remark),
    ]
    drawn = sorted(fits, key=lambda fit: -fit.deaths)[:MOST_DRAWN]
    drawn = [fit for fit in fits if fit in drawn]
    which = f"The {MOST_DRAWN} strata with most deaths" * (len(drawn) < len(fits))
    ages = pd.concat([_sums(fit, fit.by_age, rules) for fit in drawn]).query(f"x >= {FIRST_AGE}")
    rates = [
        ages.assign(series=series, value=1000 * ages[key] / ages["population"])
        for series, key in (("Smoothed", "fitted"), ("Recorded", "deaths"))
    ]
    chart = Dots(
        data=pd.concat(rates).assign(x=np.tile(ages["band"], 2))[["panel", "series", "x", "value"]],
        looks={"Recorded": look_of(0), "Smoothed": look_of(1)},
        x_label="Age",
        value_label="Deaths per 1,000 person-years",
        include=[0],
    )
    title = "Recorded and smoothed death rates, over all years"
    blocks += gallery.add(chart, "life-table-rates", title, which)
    for name, label, sums in (
        ("ages", "First age of the group", "by_age"),
        ("years", "Year", "by_year"),
    ):
        own = pd.concat([_sums(fit, getattr(fit, sums), rules) for fit in drawn])
        own = own[own["x"] >= FIRST_AGE].sort_values("x", kind="stable")
        if own["x"].nunique() > 1:
            title = f"Recorded deaths as a share of the smoothed, by {name.removesuffix('s')}"
            remark = "Bands are 95% confidence intervals, which should mostly take in 100"
            blocks += gallery.add(_ratios(own, label), f"life-table-{name}", title, remark, which)
    return [Section("The smoothed life table", "life-table", blocks)]


def _name(fit: CountsFit) -> str:
    return plain(capitalised(fit.stratum))


def _sums(
    fit: CountsFit, sums: list[tuple[int, float, float, float]], rules: Rules
) -> pd.DataFrame:
    own = pd.DataFrame(sums, columns=["x", "population", "deaths", "fitted"])
    ends = [f"–{start - 1}" for start in own["x"][1:]] + ["+"]
    return own.assign(
        panel=_name(fit),
        band=own["x"].astype(str) + ends,
        deaths=own["deaths"].mask(rules.is_small(own["deaths"]) & rules.hides_counts),
    )


def _ratios(sums: pd.DataFrame, x_label: str) -> Lines:
    root, fitted = np.sqrt(sums["deaths"]), sums["fitted"] / 100
    # The square root of a Poisson count has a standard error of a half.
    shifts = {"value": 0.0, "lower": -0.98, "upper": 0.98}
    values = {key: (root + shift).clip(lower=0) ** 2 / fitted for key, shift in shifts.items()}
    return Lines(
        data=sums[["panel"]].assign(series="Recorded", x=sums["x"].astype(str), **values),
        looks={"Recorded": replace(look_of(0), width=1.0)},
        x_label=x_label,
        value_label="Recorded over smoothed deaths (%)",
        reference=100,
        markers=True,
    )
