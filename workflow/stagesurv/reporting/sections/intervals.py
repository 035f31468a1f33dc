"""Actuarial tables, interval by interval, for the appendix."""

from collections.abc import Iterator

import pandas as pd

from stagesurv.columns import EVERYONE
from stagesurv.publication.support import is_withheld
from stagesurv.reporting.document import Cell, Row, Table, heading
from stagesurv.reporting.exhibits import Record, caption, estimate_cell
from stagesurv.reporting.publication.rows import published_rows
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.text import NO_VALUE, number, titled
from stagesurv.reporting.wording import ALL_PATIENTS

COUNTS = {
    "interval_patients": "At risk",
    "interval_deaths": "Deaths",
    "interval_withdrawn": "Withdrawn",
}
SHARES = {
    "interval_observed": "Observed",
    "interval_expected": "Expected",
    "interval_relative": "Relative",
}
MOST_ROWS = 150


def intervals(analysis: Published) -> Iterator[Table]:
    """With imputation where there is any; of a gathered site, its first view's last period."""
    rows = analysis.results.tables.get("intervals")
    if rows is None:
        return
    rows = rows[(rows["scenario"] == "main") & (rows["n"] > 0)]
    for estimator, own in rows.groupby("estimator", sort=False):
        if analysis.gathered:
            own = own[own["view"] == own["view"].iloc[0]]
            own = own[own["period"] == own["period"].iloc[-1]]
        is_imputed = (own["missing_data"] == "imputed") & bool(analysis.imputed_variables)
        own = own[is_imputed if is_imputed.any() else own["missing_data"] != "imputed"]
        first = own.iloc[0]
        method = Method(str(estimator), first["measure"], first["missing_data"], "main", "none")
        yield _table(analysis, method, own)


def _table(analysis: Published, method: Method, rows: pd.DataFrame) -> Table:
    rules, groups = analysis.rules, analysis.groups_of(rows)
    # Exact counts would have to be judged together with the report's others.
    counts = {} if rules.suppresses else COUNTS
    shares = {
        name: title for name, title in SHARES.items() if name in rows.dropna(axis=1, how="all")
    }
    shown = _published(analysis, rows)
    lines, is_long = list[Row](), len(rows) > MOST_ROWS
    for k, (group, own) in enumerate(zip(groups, rows.to_dict("records"), strict=True)):
        if is_long and group != groups[0]:
            break
        if group not in groups[k - 1 : k] and len(set(groups)) > 1:
            lines.append(heading(_group_name(analysis, own)))
        record = shown.iloc[k].to_dict()
        texts = [rules.rounded(own[name]) for name in counts]
        texts += [number(100 * own[name], 1) for name in shares]
        texts = [NO_VALUE] * len(texts) if is_withheld(record["note"]) else texts
        span = Cell(f"{round(own['start'], 2):g}–{round(own['time'], 2):g}")
        cells = [Cell(text, True) for text in texts]
        lines.append(Row([span, *cells, estimate_cell(record, method.shown)]))
    period = f", {rows['period'].iloc[0]}".replace("-", "–") if analysis.gathered else ""
    remarks = [
        analysis.with_intervals(analysis.describe(method)),
        "Those at risk include those who enter in the interval"
        * bool(counts and "cohort" not in analysis.approaches),
        rules.counts_note,
        "The groups' own tables are among the results" * (is_long and len(set(groups)) > 1),
    ]
    return Table(
        titled(f"Actuarial table of {method.shown.name}", analysis.title + period),
        ["Years", *counts.values(), *shares.values(), "Cumulative (%)"],
        lines,
        caption(*remarks),
        over=["", *[""] * len(counts), *["Survival in the interval (%)"] * len(shares), ""],
    )


def _published(analysis: Published, rows: pd.DataFrame) -> pd.DataFrame:
    """Relative survival's table shows observed survival too, so it is withheld wherever that is."""
    shown = published_rows(rows, analysis.by, analysis.rules, curves=True)
    if "cumulative_survival" in rows and rows["cumulative_survival"].notna().any():
        plain = rows.assign(estimator="observed", estimate=rows["cumulative_survival"])
        observed = published_rows(plain, analysis.by, analysis.rules, curves=True)
        hidden = observed["note"].map(is_withheld).astype(bool)
        shown.loc[hidden] = observed.loc[hidden]
    return shown


def _group_name(analysis: Published, record: Record) -> str:
    if not analysis.gathered:
        return analysis.group_name(tuple(record[name] for name in analysis.by))
    levels = [analysis.labels.level(v, record[v]) for v in analysis.by[3:] if record[v] != EVERYONE]
    return ", ".join(levels) or ALL_PATIENTS
