"""Morisot et al.'s (2015) three checks: known causes of death, hidden and then imputed."""

from statistics import NormalDist

import pandas as pd

from stagesurv.publication.support import NO_ESTIMATE, judge
from stagesurv.reporting.document import Block, Cell, Paragraph, Row, Section, Table
from stagesurv.reporting.exhibits import SINCE_DIAGNOSIS, Gallery, chart_data, from_start, scale_for
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.style import method_look
from stagesurv.reporting.published import Published
from stagesurv.reporting.text import WITHHELD, number
from stagesurv.reporting.wording import measure_of

CHECKS = {
    "remove_known": "Known causes removed from a complete subset",
    "reimpute_known": "The recorded causes deleted from each completed data set",
    "reimpute_random": "Causes deleted at random from each completed data set",
}
BEFORE, AFTER = "Before causes were hidden", "After imputing them"
MEASURE = measure_of("cause_specific", "survival")
MOST_DATA_SETS = 20
INTRODUCTION = (
    "These checks hide causes of death, impute them, and compare everyone's cause-specific "
    "survival with what it was before. The two curves should agree."
)


def cause_checks(analysis: Published, gallery: Gallery) -> list[Block]:
    if "cause_checks" not in analysis.results.tables:
        return []
    checks = _withheld(analysis, analysis.results.tables["cause_checks"])
    blocks: list[Block] = [Paragraph(INTRODUCTION)]
    summary = []
    for check, own in checks.groupby("check", sort=False):
        is_shares = check == "remove_known"
        panels = [
            f"{100 * row.share:g}% removed" if is_shares else f"Data set {row.data_set:.0f}"
            for row in own.itertuples()
        ]
        own = own.assign(panel=panels)
        for name, part in own.groupby("panel", sort=False) if is_shares else [("", own)]:
            label = f"{CHECKS[str(check)]}{': ' if name else ''}{name}"
            summary.append(Row([Cell(label), *_agreement(part)]))
        own = own[~(own["data_set"] > MOST_DATA_SETS)]
        truth = own.assign(
            estimate=own["truth"], lower=own["truth_lower"], upper=own["truth_upper"]
        )
        curves = [
            from_start(chart_data(rows, MEASURE, list(own["panel"]), name), MEASURE)
            for name, rows in ((BEFORE, truth), (AFTER, own))
        ]
        data = pd.concat(curves, ignore_index=True)
        chart = Lines(
            data=data,
            looks={BEFORE: method_look(0, band=is_shares), AFTER: method_look(1, band=True)},
            x_label=SINCE_DIAGNOSIS,
            value_label=MEASURE.label,
            include=scale_for(MEASURE, data["value"]),
            most_columns=3 if is_shares else 4,
        )
        title, name = f"{CHECKS[str(check)]}: {analysis.title}", str(check).replace("_", "-")
        bands = f"Bands are {analysis.intervals}"
        blocks += gallery.add(chart, name, title, bands, most_panels=15 if is_shares else 20)
    blocks.append(
        Table(
            f"Agreement in the checks of imputed causes: {analysis.title}",
            ["Check", "Largest gap (points)", "Within the interval (%)"],
            summary,
            "Over all the times drawn, and all data sets: the largest gap between the two curves, "
            "and how often the curve before lies within the interval after.",
        )
    )
    return [Section("Checks of the imputed causes of death", f"causes-{analysis.name}", blocks)]


def _withheld(analysis: Published, checks: pd.DataFrame) -> pd.DataFrame:
    z = NormalDist().inv_cdf(0.5 + analysis.settings.confidence_level / 2)
    se = (checks["upper"] - checks["lower"]) / (2 * z)
    judged = judge(checks.assign(se=se, measure="survival"), (), analysis.rules)
    is_hidden = (judged["support"] == WITHHELD) & (judged["support_note"] != NO_ESTIMATE)
    reasons = judged["support_note"].where(is_hidden, "")
    numbers = ["truth", "truth_lower", "truth_upper", "estimate", "lower", "upper"]
    shown = checks[["check", "share", "data_set", "time"]].join(
        checks[numbers].mask(reasons != "", axis=0)
    )
    return shown.assign(note=reasons.mask(reasons != "", f"{WITHHELD}: " + reasons))


def _agreement(rows: pd.DataFrame) -> list[Cell]:
    rows = rows.dropna(subset=["truth", "estimate"])
    within = rows["truth"].between(rows["lower"] - 1e-9, rows["upper"] + 1e-9)
    gap = (rows["estimate"] - rows["truth"]).abs().max()
    return [Cell(number(100 * gap, 1), True), Cell(number(100 * within.mean()), True)]
