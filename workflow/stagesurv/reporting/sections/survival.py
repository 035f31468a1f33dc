"""An analysis's results: its headline first, then its other measures."""

import re
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from stagesurv.publication.support import CAUTION, NO_ESTIMATE, judge
from stagesurv.reporting.document import (
    Block,
    Cell,
    Paragraph,
    Row,
    Section,
    Table,
    heading,
    narrowed,
)
from stagesurv.reporting.exhibits import (
    MOST_ESTIMATES,
    SINCE_DIAGNOSIS,
    TIMELESS,
    Gallery,
    caption,
    chart_data,
    estimate_rows,
    from_start,
    scale_for,
    time_columns,
    times_of,
)
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.sections.cautions import cautions
from stagesurv.reporting.sections.side_by_side import side_by_side
from stagesurv.reporting.text import WITHHELD, capitalised, joined, number, p_value, sentence
from stagesurv.reporting.wording import MISSING_DATA, estimator_title, standard_title


def results(analysis: Published, gallery: Gallery) -> list[Block]:
    blocks: list[Block] = [Paragraph(_introduction(analysis)), *cautions(analysis)]
    further: list[Block] = []
    if lead := analysis.lead:
        kin = _kin(analysis, lead)
        first = [method for method in kin if method.standard == lead.standard]
        blocks += [*_curves(analysis, lead, gallery), *_table(analysis, first, counts=True)]
        blocks += _table(analysis, [method for method in kin if method not in first])
        blocks += side_by_side(analysis, gallery)
    drawn = {lead.shown.name} if lead else set()
    for method in analysis.methods:
        if method == _kin(analysis, method)[0] and method != lead:
            if method.shown.name not in drawn:
                further += _curves(analysis, method, gallery)
            drawn.add(method.shown.name)
            further += _table(analysis, _kin(analysis, method))
    further += tests_of(analysis)
    if further:
        blocks.append(Section("Further estimates", f"further-{analysis.name}", further))
    return blocks


def _introduction(analysis: Published) -> str:
    design = "A period analysis" if analysis.settings.window else "A cohort analysis"
    text = f"{design} of patients {analysis.scope}."
    if variables := [analysis.labels.variable(name) for name in analysis.imputed_variables]:
        what = joined(variables) if len(variables) < 4 else f"{len(variables)} variables"
        text += f" Missing values of {what} were imputed {analysis.facts['imputation']['m']} times."
    return text


def _kin(analysis: Published, method: Method) -> list[Method]:
    """The same measure by the same estimator, with each standard and way with missing data."""
    own = (method.estimator, method.measure)
    return [other for other in analysis.methods if (other.estimator, other.measure) == own]


def versus_of(analysis: Published, method: Method) -> str:
    if not method.measure.endswith("_difference"):
        return ""
    ((variable, level),) = analysis.settings.differences.items()
    return f"Each group minus {analysis.labels.level(variable, str(level))}"


def _curves(analysis: Published, method: Method, gallery: Gallery) -> list[Block]:
    rows, measure = analysis.rows(method, "curves"), method.shown
    if rows.empty:
        return []
    if len(analysis.by) > 1 and not analysis.settings.margins:
        # Everyone would have a panel to themselves.
        rows = rows[[group != analysis.everyone for group in analysis.groups_of(rows)]]
    groups = analysis.groups_of(rows)
    panels, series = ([f(g) for g in groups] for f in (analysis.panel_name, analysis.series_name))
    data = chart_data(rows, measure, panels, series)
    remarks = [analysis.describe(method), versus_of(analysis, method)]
    remarks.append(f"Bands are {analysis.intervals}")
    if method == analysis.lead:
        quarterly = (4 * data["x"]).round(6) % 1 == 0
        data["at_risk"] = pd.Series(rows["at_risk"].to_numpy()).where(quarterly, "")
        remarks += [
            f"Numbers at risk are {analysis.rules.rounding_note}"
        ] * analysis.rules.hides_counts
    chart = Lines(
        data=from_start(data, measure),
        looks=analysis.looks,
        x_label=SINCE_DIAGNOSIS,
        value_label=measure.label,
        decimals=measure.decimals,
        include=scale_for(measure, data["value"]),
        reference=0
        if versus_of(analysis, method)
        else 100
        if data["value"].max() > 100 == measure.start
        else None,
        names={"series": "group"},
    )
    name = re.sub(r"[^a-z0-9]+", "-", f"{method.measure}-{method.estimator}".lower())
    title = f"{capitalised(measure.name)}{analysis.by_phrase}: {analysis.title}"
    return [*gallery.add(chart, name, title, *remarks, most_panels=4 if "at_risk" in data else 6)]


def _table(analysis: Published, methods: list[Method], *, counts: bool = False) -> list[Table]:
    if not methods:
        return []
    first = methods[0]
    times = times_of(analysis.rows(first))
    columns = {"n": "Patients", "deaths": "Deaths"} if counts else {}
    one_standard = len({method.standard for method in methods}) == 1
    rows: list[Row] = []
    for method in methods:
        if len(methods) > 1:
            name = capitalised(MISSING_DATA[method.missing_data])
            rows.append(
                heading(name if one_standard else analysis.describe(method, estimator=False))
            )
        rows += estimate_rows(analysis, method, times, list(columns))
    how = estimator_title(first.estimator)
    if one_standard:
        how = analysis.describe(first).removesuffix(f"; {MISSING_DATA['imputed']}")
    # A second table of the headline's measure is told from the first by its title.
    aside = ""
    if analysis.lead and not counts and first.shown == analysis.lead.shown:
        aside = standard_title(first.standard) if one_standard else "with other standards"
        is_other = first.estimator != analysis.lead.estimator
        aside = f", {estimator_title(first.estimator) if is_other else aside}"
    elif any(
        own.shown == first.shown and own.estimator != first.estimator for own in analysis.methods
    ):
        aside = f", {estimator_title(first.estimator)}" * (not counts)
    title = f"{first.shown.label}{analysis.by_phrase}{aside}: {analysis.title}"
    remarks = [f"{how}; with {analysis.intervals}", versus_of(analysis, first)]
    if first.shown.start_time and times != [TIMELESS]:
        remarks.append("Times are since diagnosis")
    if counts:
        remarks.append(f"Deaths are those up to {time_columns([analysis.facts['horizon']])[0]}")
        remarks.append(analysis.counts_caption)
    header = [group_column(analysis), *columns.values(), *time_columns(times)]
    table = Table(title, header, rows, caption(*remarks))
    return narrowed(table, MOST_ESTIMATES - counts, 1 + len(columns))


def group_column(analysis: Published) -> str:
    return ", ".join(map(analysis.labels.title, analysis.by)) or "Group"


def tests_of(analysis: Published) -> Iterator[Table]:
    tests = analysis.results.tables.get("tests")
    if tests is None:
        return
    kinds = ["complete_records"] + ["imputed"] * bool(analysis.imputed_variables)
    tests = tests[(tests["scenario"] == "main") & tests["missing_data"].isin(kinds)]
    tests = judge(tests.assign(estimate=tests["chi2"]), (), analysis.rules)
    for estimator, own in tests.groupby("estimator", sort=False):
        rows = []
        for test in own.itertuples():
            name = analysis.labels.title(test.variable)
            name += f" ({MISSING_DATA[test.missing_data]})" * (len(kinds) > 1)
            texts = [number(test.chi2, 1), number(test.df), p_value(test.p_value)]
            cells = [Cell(text, True) for text in texts]
            cells[-1].notes = [sentence(test.note)] if test.note else []
            if test.support == CAUTION:
                cells[-1].notes += [f"Caution: {why}." for why in test.support_note.split("; ")]
            elif test.support == WITHHELD and test.support_note != NO_ESTIMATE:
                hidden = Cell(WITHHELD, True, notes=[f"Withheld: {test.support_note}."])
                cells = [replace(hidden) for _ in texts]
            rows.append(Row([Cell(name), *cells]))
        remark = "Each variable is tested within the levels of the others" * (len(analysis.by) > 1)
        yield Table(
            f"Tests of equal net survival: {analysis.title}",
            ["Variable", "Chi-squared", "df", "P value"],
            rows,
            caption(estimator_title(str(estimator)), remark),
        )
