"""An analysis's results: each measure once on its site's pages, and other ways in the appendix."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from stagesurv.columns import AVOIDABLE
from stagesurv.publication.support import CAUTION, NO_ESTIMATE, WITHHELD, judge
from stagesurv.reporting.document import Block, Cell, Paragraph, Row, Table, heading, narrowed
from stagesurv.reporting.exhibits import (
    MOST_ESTIMATES,
    SINCE_DIAGNOSIS,
    Gallery,
    caption,
    chart_data,
    estimate_cell,
    from_start,
    records_of,
    scale_for,
    time_columns,
    times_of,
)
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.language import _
from stagesurv.reporting.notes import remarks_of, reworded, withheld_note
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.sections.cautions import cautions
from stagesurv.reporting.sections.overview import imputation_sentence
from stagesurv.reporting.sections.side_by_side import side_by_side
from stagesurv.reporting.sections.summary import headline, main_time
from stagesurv.reporting.text import capitalised, caution, joined, number, p_value, titled, years
from stagesurv.reporting.wording import MISSING_DATA, dates, estimator_title


def results(analysis: Published, gallery: Gallery) -> list[Block]:
    blocks: list[Block] = [Paragraph(_introduction(analysis))]
    if lead := analysis.lead:
        text = headline(analysis, main_time(times_of(analysis.rows(lead))))
        blocks += [Paragraph(text)] * bool(text)
    blocks += cautions(analysis)
    blocks += _curves(analysis, lead, gallery) if lead else []
    for method in chief_methods(analysis):
        blocks += _table(analysis, [method], counts=method == lead)
    return [*blocks, *side_by_side(analysis, gallery), *tests_of(analysis)]


def further(analysis: Published, gallery: Gallery) -> list[Block]:
    """Other estimators, standards and ways with missing data; and the other measures' curves."""
    chief, blocks = chief_methods(analysis), list[Block]()
    others: dict[tuple[str, str], list[Method]] = {}
    for method in _unconditional(analysis):
        if method not in chief:
            others.setdefault((method.estimator, method.measure), []).append(method)
    for methods in others.values():
        is_lead = analysis.lead and methods[0].estimator == analysis.lead.estimator
        counts = bool(is_lead and analysis.lead and methods[0].measure == analysis.lead.measure)
        blocks += _table(analysis, methods, counts=counts, aside=True)
    for method in (own for first in chief for own in with_conditional(analysis, first)):
        blocks += _curves(analysis, method, gallery) if method != analysis.lead else []
    return blocks


def chief_methods(analysis: Published) -> list[Method]:
    """The first for each measure."""
    chief: dict[str, Method] = {}
    for method in filter(None, [analysis.lead, *_unconditional(analysis)]):
        chief.setdefault(method.shown.name, method)
    return list(chief.values())


def with_conditional(analysis: Published, method: Method) -> list[Method]:
    return [own for own in analysis.methods if from_diagnosis(own) == method]


def from_diagnosis(method: Method) -> Method:
    return replace(method, measure=re.sub(r"_given_[\d.e+-]+", "", method.measure))


def _unconditional(analysis: Published) -> list[Method]:
    return list(dict.fromkeys(map(from_diagnosis, analysis.methods)))


def _introduction(analysis: Published) -> str:
    window, by_year = analysis.settings.window, analysis.results.tables["by_year"]
    sentences = [analysis.scope]
    if window and (window.start[5:], window.end[5:]) == ("01-01", "12-31"):
        own = by_year[(by_year["population"] == "diagnosed") & (by_year["variable"] == "sex")]
        diagnosed = own.loc[own["year"].between(int(window.start[:4]), int(window.end[:4])), "n"]
        count = analysis.rules.rounded(diagnosed.sum())
        text = _("{count} of them were diagnosed in {period}", count=count, period=dates(window))
        sentences += [text] * bool(len(own))
    if variables := analysis.imputed_variables:
        sentences.append(imputation_sentence(analysis, variables))
    return caption(*sentences)


def versus_of(analysis: Published, method: Method) -> str:
    if not method.measure.endswith(("_difference", AVOIDABLE)):
        return ""
    asked = (
        own for view in analysis.settings.each_view.values() for own in view.differences.items()
    )
    name = joined(dict.fromkeys(analysis.labels.level(v, str(level)) for v, level in asked), "or")
    if method.measure == AVOIDABLE:
        text = _(
            "Deaths that each group would be spared with the net survival of {level}", level=name
        )
        by_age = _("They are summed over the standard's age groups") * (method.standard != "none")
        among = _(
            "They are among the patients diagnosed in the period, not all who were followed in it"
        )
        return caption(text, among * bool(analysis.settings.window), by_age)
    return _("Each group minus {level}", level=name)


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
    remarks = [analysis.describe(method), versus_of(analysis, method), analysis.bands]
    if method == analysis.lead:
        quarterly = (4 * data["x"]).round(6) % 1 == 0
        data["at_risk"] = pd.Series(rows["at_risk"].to_numpy()).where(quarterly, "")
        rounded = _("Numbers at risk are {rounded}", rounded=analysis.rules.rounding_note)
        remarks += [rounded] * analysis.rules.hides_counts
    is_above = data["value"].max() > 100 == measure.start
    chart = Lines(
        data=from_start(data, measure),
        looks=analysis.looks,
        x_label=_(SINCE_DIAGNOSIS),
        value_label=measure.label,
        decimals=measure.decimals,
        include=scale_for(measure, data["value"]),
        reference=0 if versus_of(analysis, method) else 100 if is_above else None,
        names={"series": "group"},
    )
    name = re.sub(r"[^a-z0-9]+", "-", f"{method.measure}-{method.estimator}".lower())
    title = titled(capitalised(measure.name) + analysis.by_phrase, analysis.title)
    return [*gallery.add(chart, name, title, *remarks, most_panels=4 if "at_risk" in data else 6)]


def _table(
    analysis: Published, methods: Sequence[Method], *, counts: bool = False, aside: bool = False
) -> list[Table]:
    """Of one estimator and measure, with its conditional estimates after the others."""
    first = methods[0]
    kin = with_conditional(analysis, first)
    columns = [(own, time) for own in kin for time in times_of(analysis.rows(own))]
    counted = {"n": analysis.patients_title, "deaths": _("Deaths")} if counts else {}
    rows: list[Row] = []
    for method in methods:
        rows += [heading(analysis.describe(method, estimator=False))] * (len(methods) > 1)
        records = {
            own: records_of(analysis, analysis.rows(replace(method, measure=own.measure)))
            for own in kin
        }
        for group in dict.fromkeys(group for own in records.values() for group, _time in own):
            cells = [analysis.count_cell(group, method, column) for column in counted]
            cells += [estimate_cell(records[own].get((group, t)), own.shown) for own, t in columns]
            is_total = group == analysis.everyone and bool(analysis.by)
            rows.append(Row([Cell(analysis.group_name(group)), *cells], is_total))
    estimator = estimator_title(first.estimator, analysis.settings)
    how = analysis.describe(first) if len(methods) == 1 else estimator
    remarks = [analysis.with_intervals(how), versus_of(analysis, first)]
    if counts:
        remarks.append(_("Deaths are those up to {time}", time=years(analysis.facts["horizon"])))
        remarks.append(analysis.counts_caption)
    title = titled(
        first.shown.label + analysis.by_phrase + f", {estimator}" * aside, analysis.title
    )
    times = [name for own, time in columns for name in time_columns([time], own.shown)]
    header = [group_column(analysis), *counted.values(), *times]
    table = Table(title, header, rows, caption(*remarks))
    return narrowed(table, MOST_ESTIMATES + 1, 1 + len(counted))


def group_column(analysis: Published) -> str:
    return ", ".join(map(analysis.labels.title, analysis.by)) or _("Group")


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
            name += f", {test.period}".replace("-", "–") if "period" in own else ""
            name += f" ({_(MISSING_DATA[test.missing_data])})" * (len(kinds) > 1)
            texts = [number(test.chi2, 1), number(test.df), p_value(test.p_value)]
            cells = [Cell(text, True) for text in texts]
            cells[-1].notes = remarks_of(test.note)
            if test.support == CAUTION:
                cells[-1].notes += [caution(reworded(why)) for why in test.support_note.split("; ")]
            elif test.support == WITHHELD and test.support_note != NO_ESTIMATE:
                hidden = Cell(_(WITHHELD), True, notes=[withheld_note(test.support_note)])
                cells = [replace(hidden) for _text in texts]
            rows.append(Row([Cell(name), *cells]))
        remark = _("Each variable is tested within the levels of the others")
        yield Table(
            titled(_("Tests of equal net survival"), analysis.title),
            [_("Variable"), _("Chi-squared"), _("Degrees of freedom"), _("P value")],
            rows,
            caption(estimator_title(str(estimator)), remark * (len(analysis.by) > 1)),
        )
