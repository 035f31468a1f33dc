"""What changed from one edition to the next: estimates, cases, completeness and settings."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from stagesurv.analysis.description import MISSING
from stagesurv.errors import InputError
from stagesurv.measures import NET_SURVIVAL, PREVALENCE, SURVIVAL_INDEX, Kind
from stagesurv.metadata import MAIN, Scope
from stagesurv.reliability.verdicts import derived_verdict
from stagesurv.reporting.appendix.provenance import public_config, public_inputs
from stagesurv.reporting.builders.cells import HEADLINE_TIME, estimate_cell
from stagesurv.reporting.builders.rate_cells import count_cell, rate_cell
from stagesurv.reporting.disclosure.rules import Rules
from stagesurv.reporting.document import Block, Cell, Footnote, Paragraph, Row, Table, text_row
from stagesurv.reporting.estimates import TIMELESS, Estimate, estimates_in
from stagesurv.reporting.notes import footnotes_of
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.site_rates import latest_rates
from stagesurv.reporting.text import (
    caption,
    counted,
    joined,
    number,
    printable,
    with_en_dash,
    years,
)
from stagesurv.reporting.wording import SURVIVAL_TITLE
from stagesurv.results import CURVES, Results
from stagesurv.settings.report import ReportSettings
from stagesurv.subgroups import ALL_PATIENTS

MAX_SHIFTS = 25
MAX_SETTINGS = 40
# These two lengths are in characters.
LONGEST_SETTING = 120
CHECKSUM_LENGTH = 12
EDITION_HEADINGS = ["Last edition", "This edition"]


@dataclass(frozen=True)
class Edition:
    """The results of one finished run."""

    # The content of edition.json: the config, the names of the analyses, and the provenance.
    edition_json: Mapping[str, Any]
    # A multi-site entry is here both as a whole and site by site.
    analyses: Sequence[Results]

    @property
    def report(self) -> ReportSettings:
        """The section `report` of the edition's config."""
        return msgspec.convert(self.edition_json["config"]["report"], ReportSettings)

    @classmethod
    def load(cls, folder: Path) -> "Edition":
        """Read the results folder that any release wrote."""
        if not (folder / "edition.json").is_file():
            raise InputError(
                f"{folder}: has no edition.json. Give the results folder of a finished run."
            )
        tables = folder / "tables"
        try:
            edition_json = json.loads((folder / "edition.json").read_bytes())
            analyses = [Results.load(tables, name) for name in edition_json["analyses"]]
            # edition.json lists a multi-site entry as a whole. The entry names its sites' results.
            site_names = [name for entry in analyses for name in entry.metadata.sites.values()]
            analyses += [Results.load(tables, name, without=[CURVES]) for name in site_names]
        except (OSError, ValueError, KeyError, TypeError, msgspec.ValidationError) as error:
            raise InputError(
                f"{folder}: its edition.json or tables are damaged or incomplete ({error}). "
                "Restore the folder, or run that edition again."
            ) from None
        return cls(edition_json, analyses)


class _AnalysisPair(NamedTuple):
    """The results of the same name in the two editions."""

    old: PublishedResults
    new: PublishedResults


@dataclass(frozen=True)
class _EstimatePair:
    """An estimate of the new edition, and its counterpart in the old one."""

    old: Estimate
    new: Estimate
    # Which patients the two estimates are about, such as "Colon, Women".
    patients_title: str
    # How the two were estimated, in words.
    method_text: str
    # Whether the two are the net survival of a whole site of a multi-site entry, or its index.
    is_headline: bool = False

    @property
    def title(self) -> str:
        """The patients, the measure and the time."""
        title = f"{self.patients_title}: {self.new.method.title}"
        return title if self.new.time == TIMELESS else f"{title} at {years(self.new.time)}"

    def cells(self) -> list[Cell]:
        """Return three cells: the old estimate, the new estimate, and the change.

        The cell of the change carries the cautions of both estimates.
        """
        old_cell, new_cell = estimate_cell(self.old), estimate_cell(self.new)
        change = _change_cell(old_cell, new_cell, self.new.method.definition.unit.decimals)
        verdict = derived_verdict([self.old.verdict, self.new.verdict])
        change.footnotes = footnotes_of(verdict.cautions)
        return [old_cell, new_cell, change]


def changes(old: Edition, new: Edition, *, publish: bool) -> list[Block]:
    """Return paragraphs and tables on what differs between two editions.

    With `publish`, the new edition is shown under its publication rules, and the old edition under
    the stricter of both editions' rules. Without `publish`, estimates get their cautions, but
    nothing is withheld or rounded.
    """
    report_settings = new.report
    new_rules = Rules.from_config(report_settings.publication)
    if publish:
        old_rules = new_rules.stricter_with(Rules.from_config(old.report.publication))
    else:
        old_rules = new_rules = new_rules.only_cautions()
    old_by_name = {
        results.name: PublishedResults(results, report_settings, old_rules)
        for results in old.analyses
    }
    new_by_name = {
        results.name: PublishedResults(results, report_settings, new_rules)
        for results in new.analyses
    }

    blocks: list[Block] = []
    if added_titles := [
        analysis.title for name, analysis in new_by_name.items() if name not in old_by_name
    ]:
        blocks.append(Paragraph(f"New: {joined(added_titles)}."))
    if dropped_titles := [
        analysis.title for name, analysis in old_by_name.items() if name not in new_by_name
    ]:
        blocks.append(Paragraph(f"No longer given: {joined(dropped_titles)}."))

    pairs = [
        _AnalysisPair(old_by_name[name], new_by_name[name])
        for name in new_by_name
        if name in old_by_name
    ]
    estimate_pairs = [estimates for pair in pairs for estimates in _paired_estimates(pair)]
    blocks += _headline_tables(estimate_pairs)
    blocks += _largest_shifts(estimate_pairs)
    for pair in pairs:
        blocks += _rate_changes(pair)
    # The cases of a multi-site entry are counted site by site.
    pairs_with_cases = [
        pair
        for pair in pairs
        if Scope.ENTRY not in (pair.old.metadata.scope, pair.new.metadata.scope)
    ]
    if pairs_with_cases:
        blocks.append(_cases_table(pairs_with_cases))
        blocks += _completeness_tables(pairs_with_cases)
    return [*blocks, _settings_changes(old, new)]


def _paired_estimates(pair: _AnalysisPair) -> Iterator[_EstimatePair]:
    """Yield the estimates that both editions have.

    The results of one site yield nothing, as the results of its whole entry hold the same
    estimates. Nor does a single analysis whose grouping variables (`by`) have changed.
    """
    old, new = pair
    scopes = {old.metadata.scope, new.metadata.scope}
    if scopes == {Scope.ENTRY}:
        yield from _paired_in_entry(old, new)
    elif scopes == {Scope.ANALYSIS} and old.by == new.by:
        yield from _paired_in_analysis(old, new)


def _paired_in_analysis(old: PublishedResults, new: PublishedResults) -> Iterator[_EstimatePair]:
    """Yield the estimates of a single analysis that have the same method, group and time."""
    for method in new.methods:
        method_text = new.describe(method)
        for estimate in new.estimates(method):
            if counterpart := old.estimates(method).get(estimate.group, estimate.time):
                title = f"{new.title}, {new.group_name(estimate.group)}"
                yield _EstimatePair(counterpart, estimate, title, method_text)


def _paired_in_entry(old: PublishedResults, new: PublishedResults) -> Iterator[_EstimatePair]:
    """Yield the estimates of a multi-site entry that have the same method, site, group and time.

    `_matching_periods` says which periods are compared. Sensitivity scenarios are left out.
    """
    old_period_of = _matching_periods(old.periods, new.periods)
    for method, rows in new.rows_by_method().items():
        if method.scenario != MAIN:
            continue
        old_estimates = {
            (estimate.site, estimate.period, estimate.group, estimate.time): estimate
            for estimate in estimates_in(old.rows(method))
        }
        description = new.describe(method)
        has_headlines = method.definition in (NET_SURVIVAL, SURVIVAL_INDEX)
        for estimate in estimates_in(rows):
            old_period = old_period_of.get(estimate.period, "")
            key = (estimate.site, old_period, estimate.group, estimate.time)
            if counterpart := old_estimates.get(key):
                approaches = dict.fromkeys([counterpart.approach, estimate.approach])
                yield _EstimatePair(
                    counterpart,
                    estimate,
                    _entry_patients_title(new, estimate, old_period),
                    f"{description}; {' and then '.join(approaches)} approach",
                    is_headline=has_headlines and estimate.group == ALL_PATIENTS,
                )


def _matching_periods(old_periods: Sequence[str], new_periods: Sequence[str]) -> dict[str, str]:
    """Return, for each new period, the old period with which it is compared.

    A period is compared with the same period of the old edition. If the editions share no period,
    because the periods have moved on, the last is compared with the last, and so on backwards.
    """
    if shared_periods := set(old_periods) & set(new_periods):
        return {period: period for period in shared_periods}
    return dict(zip(reversed(new_periods), reversed(old_periods), strict=False))


def _entry_patients_title(entry: PublishedResults, estimate: Estimate, old_period: str) -> str:
    """Return the site, the period or the two periods, and the group of an entry's estimate."""
    period = estimate.period
    if old_period != period:
        period = f"{old_period} to {period}"
    levels = [
        entry.labels.level(entry.variable_in(column), estimate.group.level(column))
        for column in entry.columns_of(estimate.group)
    ]
    return ", ".join([estimate.site, with_en_dash(period), *levels])


def _change_cell(old: Cell, new: Cell, decimals: int) -> Cell:
    """Return a cell with the new number minus the old number.

    It subtracts the numbers as they are shown, so the change reveals nothing that rounding hid.
    """
    change = math.nan if old.value is None or new.value is None else new.value - old.value
    return Cell(number(change, decimals, signed=change != 0), is_number=True)


def _size_of(change: Cell) -> float:
    """Return the size of the change in a cell, or 0 if it shows none."""
    return abs(change.value or 0)


def _headline_tables(pairs: Sequence[_EstimatePair]) -> list[Table]:
    """Return each site's net survival in each period, at the time that is nearest to 5 years."""
    headlines = [pair for pair in pairs if pair.is_headline]
    if not headlines:
        return []
    time = min({pair.new.time for pair in headlines}, key=lambda time: abs(time - HEADLINE_TIME))
    rows = []
    for pair in sorted(headlines, key=lambda pair: pair.new.site):
        if pair.new.time == time:
            is_index = pair.new.method.definition is SURVIVAL_INDEX
            title = f"{pair.patients_title}, index" if is_index else pair.patients_title
            rows.append(Row([Cell(title), *pair.cells()]))
    title = f"Net survival (%) at {years(time)}, by site and period"
    return [Table(title, ["Site and period", *EDITION_HEADINGS, "Change"], rows)]


def _largest_shifts(pairs: Sequence[_EstimatePair]) -> list[Block]:
    """Return how many estimates changed as they are shown, and a table of the largest changes."""
    if not pairs:
        return [Paragraph("The two editions have no estimate in common.")]
    # Each row has its sort key: whether it is a proportion, and the size of its change.
    ranked_rows: list[tuple[tuple[bool, float], Row]] = []
    for pair in pairs:
        old_cell, new_cell, change = pair.cells()
        if old_cell.value == new_cell.value and pair.old.is_withheld == pair.new.is_withheld:
            continue
        is_proportion = pair.new.method.definition.kind is Kind.PROPORTION
        title = Cell(pair.title, footnotes=[Footnote(f"{pair.method_text}.")])
        row = Row([title, old_cell, new_cell, change])
        ranked_rows.append(((is_proportion, _size_of(change)), row))
    ranked_rows.sort(key=lambda ranked: ranked[0], reverse=True)

    changed_count = len(ranked_rows) or "none"
    count_paragraph = Paragraph(
        f"Of {counted(len(pairs), 'estimate')} in both editions, {changed_count} changed."
    )
    if not ranked_rows:
        return [count_paragraph]
    table = Table(
        "The largest shifts in estimates",
        ["Estimate", *EDITION_HEADINGS, "Change"],
        [row for _rank, row in ranked_rows[:MAX_SHIFTS]],
        "Largest first, with percentages before other units. The editions share patients, so "
        "overlapping intervals are no test of a change.",
    )
    return [count_paragraph, table]


def _rate_changes(pair: _AnalysisPair) -> list[Block]:
    """Return which of incidence, mortality and prevalence are new or gone, and how they moved."""
    old_figures, new_figures = latest_rates(pair.old), latest_rates(pair.new)
    old_measures = dict.fromkeys(measure for _site, measure in old_figures)
    new_measures = dict.fromkeys(measure for _site, measure in new_figures)
    blocks: list[Block] = []
    if added := [measure for measure in new_measures if measure not in old_measures]:
        blocks.append(Paragraph(f"New in this edition: {joined(added)}."))
    if dropped := [measure for measure in old_measures if measure not in new_measures]:
        blocks.append(Paragraph(f"No longer given: {joined(dropped)}."))

    rows = []
    for (site, measure), new in new_figures.items():
        old = old_figures.get((site, measure))
        if old is None or old.method.standard != new.method.standard:
            continue
        is_count = measure == PREVALENCE.name
        cell_of = count_cell if is_count else rate_cell
        old_cell, new_cell = cell_of(old), cell_of(new)
        if (old_cell.text, old.period) == (new_cell.text, new.period):
            continue
        change = _change_cell(old_cell, new_cell, decimals=0 if is_count else 1)
        periods = " to ".join(map(with_en_dash, dict.fromkeys([old.period, new.period])))
        rows.append(Row([Cell(f"{site}, {periods}: {measure}"), old_cell, new_cell, change]))
    if rows:
        remark = (
            "Rates are per 100,000 in the latest period, by the leading standard. Prevalence is "
            f"the persons alive within {years(HEADLINE_TIME)} of diagnosis. Only changes are shown."
        )
        columns = ["Site and period", *EDITION_HEADINGS, "Change"]
        blocks.append(Table("Incidence, mortality and prevalence", columns, rows, remark))
    return blocks


def _cases_table(pairs: Sequence[_AnalysisPair]) -> Table:
    """Return each analysis's patients and deaths, with the largest change in patients first."""
    # Exact counts of two editions would differ by a few patients, so both are rounded by the
    # same rules. For publication, those of the old edition are the stricter.
    rules = pairs[0].old.rules

    def count_cells(old_count: int, new_count: int) -> list[Cell]:
        old_cell, new_cell = rules.count_cell(old_count), rules.count_cell(new_count)
        return [old_cell, new_cell, _change_cell(old_cell, new_cell, decimals=0)]

    ranked_rows = []
    for old, new in pairs:
        old_follow_up, new_follow_up = old.metadata.follow_up, new.metadata.follow_up
        patient_cells = count_cells(old_follow_up.followed, new_follow_up.followed)
        death_cells = count_cells(old_follow_up.deaths, new_follow_up.deaths)
        row = Row([Cell(new.title), *patient_cells, *death_cells])
        ranked_rows.append((_size_of(patient_cells[-1]), row))
    ranked_rows.sort(key=lambda ranked: ranked[0], reverse=True)
    columns = ["Analysis", "Patients before", "Patients now", "Change"]
    columns += ["Deaths before", "Deaths now", "Change"]
    rows = [row for _rank, row in ranked_rows]
    return Table("Cases", columns, rows, caption(rules.rounding_note))


def _completeness_tables(pairs: Sequence[_AnalysisPair]) -> list[Table]:
    """Return the percentage recorded of each incomplete variable, with the largest change first."""
    rows = []
    for old, new in pairs:
        old_cells = _recorded_share_cells(old)
        for variable, new_cell in _recorded_share_cells(new).items():
            old_cell = old_cells.get(variable)
            if old_cell is None or old_cell.value == new_cell.value == 100:
                continue
            title = Cell(f"{new.title}: {new.labels.variable(variable)}")
            change = _change_cell(old_cell, new_cell, decimals=1)
            rows.append(Row([title, old_cell, new_cell, change]))
    if not rows:
        return []
    rows.sort(key=lambda row: _size_of(row.cells[-1]), reverse=True)
    rules = pairs[0].old.rules
    remark = f"From counts {rules.rounding_note}." if rules.protects_small_counts else ""
    columns = ["Variable", *EDITION_HEADINGS, "Change"]
    return [Table("Completeness (% recorded)", columns, rows, remark)]


def _recorded_share_cells(analysis: PublishedResults) -> dict[str, Cell]:
    """Return for each variable the percentage of the analysed patients who have it recorded."""
    if analysis.has_too_few_patients:
        return {}
    by_year = analysis.results.tables["by_year"]
    # `by_year` counts the patients (`n`) by year of diagnosis, variable and level. The population
    # "in_window" is that of the patients whose follow-up is in the estimates.
    analysed_rows = by_year[by_year["population"] == "in_window"]
    cells = {}
    for variable, counts in analysed_rows.groupby("variable", sort=False):
        recorded_count = counts.loc[counts["level"] != MISSING, "n"].sum()
        cells[str(variable)] = analysis.rules.share_cell(
            recorded_count, counts["n"].sum(), decimals=1
        )
    return cells


def _settings_changes(old: Edition, new: Edition) -> Block:
    """Return a table of the settings, input files and packages that differ, or say that none do."""
    rows = list(_difference_rows(_provenance_of(old), _provenance_of(new)))
    if not rows:
        return Paragraph("The settings, input files and software are the same.")
    remark = ""
    if len(rows) > MAX_SETTINGS:
        remark = f"And {len(rows) - MAX_SETTINGS} more; provenance.json has every setting."
    columns = ["Setting", *EDITION_HEADINGS]
    return Table("Settings, inputs and software", columns, rows[:MAX_SETTINGS], remark)


def _provenance_of(edition: Edition) -> dict[str, Any]:
    """Return an edition's config, checksums and versions as one nested dictionary."""
    config = public_config(edition.edition_json["config"])
    # This key differs between any two editions.
    config["report"].pop("compare_with", None)
    # Earlier releases recorded this title where the config gave none.
    config["report"]["title"] = config["report"].get("title") or SURVIVAL_TITLE
    checksums = {
        name: checksum[:CHECKSUM_LENGTH]
        for name, checksum in public_inputs(edition.edition_json).items()
    }
    return config | {"checksum": checksums, "version": edition.edition_json["packages"]}


def _difference_rows(old: Any, new: Any, keys: tuple[str, ...] = ()) -> Iterator[Row]:
    """Yield a row for each value that differs in two nested dictionaries.

    `keys` is the path from the top to `old` and `new`, such as ("report", "language").
    """
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _difference_rows(old.get(key), new.get(key), (*keys, str(key)))
    elif old != new:
        yield text_row(printable(".".join(keys)), _setting_text(old), _setting_text(new))


def _setting_text(value: Any) -> str:
    if value is None:
        return "not set"
    text = printable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
    return text if len(text) <= LONGEST_SETTING else f"{text[:LONGEST_SETTING]}…"
