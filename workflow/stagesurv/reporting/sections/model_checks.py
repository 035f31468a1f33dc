"""A model over the Pohar Perme curve, and its coefficients."""

import math
from collections.abc import Iterator

from stagesurv.reporting.document import Block, Cell, Row, Table, narrowed
from stagesurv.reporting.exhibits import (
    SINCE_DIAGNOSIS,
    Gallery,
    caption,
    compared_curves,
    estimate_cell,
    scale_for,
)
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.style import DASHED, INDIGO, VERMILION, Look
from stagesurv.reporting.published import Published
from stagesurv.reporting.text import capitalised, plain
from stagesurv.reporting.wording import MISSING_DATA, Measure, estimator_title

MOST_GROUPS = 2
FIT_STATISTICS = {"log_likelihood": "Log-likelihood", "aic": "AIC"}


def model_checks(analysis: Published, gallery: Gallery) -> list[Block]:
    return [*_fit(analysis, gallery), *_coefficients(analysis)]


def _fit(analysis: Published, gallery: Gallery) -> Iterator[Block]:
    net = {
        method.estimator: method
        for method in analysis.methods
        if method.measure == "net_survival" and analysis.like_lead(method)
    }
    if not net.keys() >= {"pohar_perme", "flexible_parametric"}:
        return
    plain_name, model_name = (
        capitalised(estimator_title(name)) for name in ("pohar_perme", "flexible_parametric")
    )
    curves = {plain_name: net["pohar_perme"], model_name: net["flexible_parametric"]}
    groups, measure = analysis.groups[1:] or analysis.groups, net["pohar_perme"].shown
    data = compared_curves(analysis, curves, groups)
    data.loc[data["series"] == model_name, ["lower", "upper"]] = float("nan")
    chart = Lines(
        data=data,
        looks={plain_name: Look(INDIGO, width=1.0), model_name: Look(VERMILION, DASHED)},
        x_label=SINCE_DIAGNOSIS,
        value_label=measure.label,
        include=scale_for(measure, data["value"]),
    )
    yield from gallery.add(
        chart,
        "model-fit",
        f"The model over the Pohar Perme estimate: {analysis.title}",
        analysis.describe(net["pohar_perme"], estimator=False),
        f"Bands are Pohar Perme's {analysis.intervals}; a model that fits stays mostly within them",
    )


def _coefficients(analysis: Published) -> Iterator[Table]:
    kind = "imputed" if analysis.imputed_variables else "complete_records"
    tables = {
        method: rows
        for method, rows in analysis.table("models").items()
        if (method.scenario, method.missing_data) == ("main", kind)
    }
    for estimator in dict.fromkeys(method.estimator for method in tables):
        terms: dict[str, dict[tuple[str, ...], Cell]] = {}
        for method, rows in tables.items():
            statistic = FIT_STATISTICS.get(method.measure)
            own = rows.to_dict("records") if method.estimator == estimator else []
            for group, record in zip(analysis.groups_of(rows), own, strict=False):
                decimals = 1 if statistic else _decimals(record["se"])
                cell = estimate_cell(record, Measure(method.measure, "", 1, decimals))
                cell.interval = [] if statistic else cell.interval
                # A model's notes are the same for each of its terms.
                cell.notes = cell.notes if statistic or not cell.interval else []
                terms.setdefault(statistic or plain(record["term"]), {})[group] = cell
        table = Table(
            f"Coefficients of the {estimator_title(estimator)}: {analysis.title}",
            ["Term", *map(analysis.group_name, analysis.groups)],
            [
                Row([Cell(term), *(cells.get(group, Cell("", True)) for group in analysis.groups)])
                for term, cells in terms.items()
            ],
            caption(
                f"With {analysis.intervals}; {MISSING_DATA[kind]}",
                "The log-likelihood and AIC are means over the imputations" * (kind == "imputed"),
            ),
        )
        yield from narrowed(table, MOST_GROUPS)


def _decimals(se: float) -> int:
    """Enough to show the error's first digit: a spline's cubed terms have tiny coefficients."""
    return min(max(2, -math.floor(math.log10(se))), 7) if 0 < se < math.inf else 2
