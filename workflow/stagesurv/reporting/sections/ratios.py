"""Hazard ratios: a table and a forest plot, curves where they vary, and the tests of Cox models."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from stagesurv.cohort.window import tidy_times
from stagesurv.columns import EVERYONE, PROPORTIONALITY, WHOLE_MODEL
from stagesurv.publication.support import is_withheld
from stagesurv.reporting.document import Block, Cell, Row, Section, Table, heading, narrowed
from stagesurv.reporting.exhibits import (
    MOST_ESTIMATES,
    SINCE_DIAGNOSIS,
    Gallery,
    Record,
    caption,
    chart_data,
    estimate_cell,
    time_columns,
)
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.style import Look, looks_of
from stagesurv.reporting.language import N_, _
from stagesurv.reporting.publication.rows import published_rows
from stagesurv.reporting.published import Published
from stagesurv.reporting.text import capitalised, joined, p_value, titled
from stagesurv.reporting.wording import MISSING_DATA, Measure

TABLE = "hazard_ratios"
# By how a Cox model's measures end.
DEATHS = {"": N_("All deaths"), "_cancer": N_("Cancer deaths"), "_other": N_("Other deaths")}
MODELS = {"excess_hazard_ratio": N_("Excess deaths")}
MODELS |= {f"hazard_ratio{ending}": name for ending, name in DEATHS.items()}
TESTS = {f"{PROPORTIONALITY}_p{ending}": name for ending, name in DEATHS.items()}
ESTIMATORS = {
    "flexible_parametric": N_("Ratios of excess deaths are from the flexible parametric model"),
    "cox": N_("Ratios of counted deaths are from Cox models"),
}


def _shown(analysis: Published) -> pd.DataFrame:
    """After the rules. Groups without patients are left out."""
    rows = analysis.results.tables.get(TABLE, pd.DataFrame())
    if rows.empty:
        return rows
    kinds = ["complete_records"] + ["imputed"] * bool(analysis.imputed_variables)
    most = rows.groupby([*analysis.by, "missing_data"])["n"].transform("max")
    rows = rows[rows["missing_data"].isin(kinds) & (most > 0)]
    return published_rows(rows, analysis.by, analysis.rules).assign(view=rows.get("view", ""))


def listed_ratios(analysis: Published) -> Iterator[tuple[Measure, Record]]:
    """For estimates.csv. Each view of a gathered entry has its own models, which the note names."""
    rows = _shown(analysis)
    for row in rows[_is_listed(analysis, rows)].to_dict("records") if len(rows) else ():
        notes = [row["note"], f"from the view {row['view']}" * bool(row["view"])]
        yield _measure(4), row | {"note": "; ".join(filter(None, notes))}


def ratios(analysis: Published, gallery: Gallery) -> list[Block]:
    """With imputation where there is any; of a gathered site, in its last period."""
    blocks: list[Block] = []
    for own in (one.of("imputed") for one in _sets(analysis)):
        blocks += [*own.forest(gallery), *own.table(), *own.curves(gallery)]
        blocks += [*own.table_over_time(), *own.tests()]
    if analysis.gathered and blocks:
        return [Section(_("Hazard ratios"), f"ratios-{analysis.name}", blocks)]
    return blocks


def further_ratios(periods: Sequence[Published]) -> list[Block]:
    """For the appendix: the earlier periods' tables, and the last one's complete records."""
    sets = [own.of("imputed") for analysis in periods[:-1] for own in _sets(analysis)]
    sets += [own.of("complete_records") for own in _sets(periods[-1]) if own.has("imputed")]
    return [table for own in sets for table in (*own.table(), *own.table_over_time())]


def _sets(analysis: Published) -> Iterator["_Ratios"]:
    rows = _shown(analysis)
    if len(rows):
        rows = rows[rows["scenario"] == "main"]
        for view, own in rows.groupby("view", sort=False):
            last = own[own["period"] == own["period"].iloc[-1]] if analysis.gathered else own
            yield _Ratios(analysis, last, str(view))


def _is_listed(analysis: Published, rows: pd.DataFrame) -> pd.Series:
    listed = tidy_times(analysis.settings.times).round(6)
    return rows["time"].isna() | rows["time"].round(6).isin(listed)


class _Ratios:
    def __init__(self, analysis: Published, rows: pd.DataFrame, view: str) -> None:
        self.analysis, self.rows, self.view = analysis, rows, view
        self.by = analysis.by[3:] if analysis.gathered else analysis.by
        is_ratio = rows["measure"].isin(MODELS)
        self.constant = rows[is_ratio & rows["time"].isna()]
        self.varying = rows[is_ratio & rows["time"].notna()]

    def has(self, missing_data: str) -> bool:
        return bool((self.rows["missing_data"] == missing_data).any())

    def of(self, missing_data: str) -> "_Ratios":
        """An estimator that uses nothing imputed has only its complete records."""
        is_kind = self.rows["missing_data"] == missing_data
        others = ~self.rows["estimator"].isin(self.rows.loc[is_kind, "estimator"])
        return _Ratios(self.analysis, self.rows[is_kind | others], self.view)

    def forest(self, gallery: Gallery) -> list[Block]:
        rows = self._in_order(self.constant)
        if rows.empty:
            return []
        series = [_(MODELS[name]) for name in rows["measure"]]
        terms = [self._term(term) for term in rows["term"]]
        chart = Dots(
            data=chart_data(rows, _measure(), self._groups(rows), series, terms),
            looks=looks_of(list(map(_, MODELS.values()))),
            x_label=_("Comparison"),
            value_label=_("Hazard ratio (logarithmic scale)"),
            decimals=2,
            reference=1,
            logarithmic=True,
        )
        title, remarks = self._title(_("Hazard ratios")), self._remarks(rows)
        return [*gallery.add(chart, self._name("hazard-ratios"), title, *remarks, most_panels=4)]

    def curves(self, gallery: Gallery) -> list[Block]:
        rows = self.varying
        if rows.empty:
            return []
        variables = [_parts(term)[0] for term in rows["term"]]
        named = zip(map(self.analysis.labels.title, variables), self._groups(rows), strict=True)
        series = [self._term(term) for term in rows["term"]]
        chart = Lines(
            data=chart_data(rows, _measure(), [", ".join(filter(None, n)) for n in named], series),
            looks=self._looks(list(dict.fromkeys(rows["term"]))),
            x_label=_(SINCE_DIAGNOSIS),
            value_label=_("Hazard ratio (logarithmic scale)"),
            decimals=2,
            reference=1,
            logarithmic=True,
        )
        title, name = self._title(_("Excess hazard ratios over time")), "excess-hazard-ratios"
        return [*gallery.add(chart, self._name(name), title, *self._remarks(rows))]

    def table(self) -> list[Table]:
        if self.constant.empty:
            return []
        # A ratio that varies keeps its cell, to say so.
        varying = self.varying.drop_duplicates([*self.by, "term"]).assign(varies=True)
        varying = varying[varying["measure"].isin(self.constant["measure"])]
        rows = self._in_order(pd.concat([self.constant.assign(varies=False), varying]))
        columns = {name: _(title) for name, title in MODELS.items() if name in set(rows["measure"])}
        return self._table(rows, "measure", columns, _("Hazard ratios"), self._remarks(rows))

    def table_over_time(self) -> list[Table]:
        rows = self.varying[_is_listed(self.analysis, self.varying)]
        times = sorted(set(rows["time"]))
        columns = dict(zip(times, time_columns(times), strict=True))
        title = _("Excess hazard ratios over time")
        return self._table(rows, "time", columns, title, self._remarks(rows))

    def tests(self) -> list[Table]:
        rows = self.rows[self.rows["measure"].isin(TESTS)]
        columns = {name: _(title) for name, title in TESTS.items() if name in set(rows["measure"])}
        remark = _(
            "A small P value says that the ratio changes with time since diagnosis. The Cox "
            "model's ratio is then an average over the follow-up."
        )
        title = _("P values of the tests of proportional hazards")
        return self._table(rows, "measure", columns, title, [*self._how(rows), remark])

    def _table(
        self, rows: pd.DataFrame, key: str, columns: dict[Any, str], title: str, remarks: list[str]
    ) -> list[Table]:
        groups: dict[str, dict[str, dict[object, Record]]] = {}
        for group, record in zip(self._groups(rows), rows.to_dict("records"), strict=True):
            groups.setdefault(group, {}).setdefault(record["term"], {})[record[key]] = record
        lines: list[Row] = []
        for group, terms in groups.items():
            lines += [heading(group)] * bool(group)
            lines += [
                Row([Cell(self._term(term)), *(_cell(own.get(column)) for column in columns)])
                for term, own in terms.items()
            ]
        first = _("Variable") if rows["measure"].isin(TESTS).any() else _("Comparison")
        table = Table(self._title(title), [first, *columns.values()], lines, caption(*remarks))
        return narrowed(table, MOST_ESTIMATES) if lines else []

    def _looks(self, terms: list[str]) -> dict[str, Look]:
        """Levels of the main variable keep the colours that they have in the other figures."""
        analysis, names = self.analysis, list(map(self._term, terms))
        if any(_parts(term)[0] != analysis.main for term in terms):
            return looks_of(names)
        levels = (analysis.labels.level(*_parts(term)[:2]) for term in terms)
        return {name: analysis.looks[level] for name, level in zip(names, levels, strict=True)}

    def _in_order(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Each variable's terms together, the groups' own first."""
        variables = [_parts(term)[0] for term in rows["term"]]
        order = list(dict.fromkeys([*self.by, *variables]))
        return rows.iloc[sorted(range(len(rows)), key=lambda k: order.index(variables[k]))]

    def _groups(self, rows: pd.DataFrame) -> list[str]:
        """No name where one model is of everyone."""
        if (self.rows[self.by] == EVERYONE).all(axis=None):
            return [""] * len(rows)
        named = (
            [self.analysis.labels.level(v, own[v]) for v in self.by if own[v] != EVERYONE]
            for own in rows.to_dict("records")
        )
        return [", ".join(own) or _("All patients") for own in named]

    def _term(self, term: str) -> str:
        labels, (variable, *levels) = self.analysis.labels, _parts(term)
        if term == WHOLE_MODEL:
            return _("All together")
        if len(levels) == 2:
            level, reference = (labels.level(variable, own) for own in levels)
            text = _("{level} versus {reference}", level=level, reference=reference)
        elif levels:
            text = _("per year") if variable in ("age", "diagnosis_year") else _("per unit")
        return titled(labels.title(variable), text) if levels else labels.title(variable)

    def _title(self, what: str) -> str:
        whose = self.analysis.title
        if self.analysis.gathered:
            if columns := self.analysis.facts["views"][self.view]:
                variables = joined(map(self.analysis.labels.variable, columns))
                what += " " + _("by {variables}", variables=variables)
            whose += f", {self.rows['period'].iloc[0]}".replace("-", "–")
        return titled(what, whose)

    def _name(self, name: str) -> str:
        return f"{name}-{self.view}" if self.view else name

    def _how(self, rows: pd.DataFrame) -> list[str]:
        kinds = rows["missing_data"].unique() if self.analysis.imputed_variables else ()
        return [capitalised(_(MISSING_DATA[kind])) for kind in kinds]

    def _remarks(self, rows: pd.DataFrame) -> list[str]:
        remarks = []
        for estimator in rows["estimator"].unique():
            terms = self.rows.loc[self.rows["estimator"] == estimator, "term"]
            names = dict.fromkeys(_parts(term)[0] for term in terms if term != WHOLE_MODEL)
            variables = joined(map(self.analysis.labels.variable, names))
            model = _(ESTIMATORS[estimator])
            remarks.append(_("{model}, with {variables}", model=model, variables=variables))
        adjusted = _("Each ratio is adjusted for its model's other variables")
        return [*remarks, self.analysis.with_intervals(adjusted), *self._how(rows)]


def _parts(term: str) -> tuple[str, ...]:
    """The variable; and the two values compared, or "per unit", or for a test nothing."""
    found = re.fullmatch(r"(.+?): (?:(.+) versus (.+)|(per unit))", term)
    return tuple(filter(None, found.groups())) if found else (term,)


def _measure(decimals: int = 2) -> Measure:
    return Measure("", "", 1, decimals)


def _cell(record: Record | None) -> Cell:
    if record is None:
        return estimate_cell(None, _measure())
    if record.get("varies"):
        return Cell(_("varies"), True)
    cell = estimate_cell(record, _measure(3 if record["term"].endswith(": per unit") else 2))
    if record["measure"] in TESTS and not is_withheld(record["note"]):
        cell.text = p_value(record["estimate"])
    return cell
