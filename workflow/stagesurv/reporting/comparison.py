"""What changed from one edition to the next: cases, completeness, settings and estimates."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from stagesurv.analysis.description import MISSING
from stagesurv.errors import InputError
from stagesurv.reporting.document import Block, Cell, Paragraph, Row, Table, text_row
from stagesurv.reporting.exhibits import (
    TIMELESS,
    Record,
    caption,
    estimate_cell,
    records_of,
)
from stagesurv.reporting.notes import caution_notes
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.published import Published
from stagesurv.reporting.sections.provenance import public_config, public_inputs
from stagesurv.reporting.text import counted, joined, number, plain, value_of, years
from stagesurv.reporting.wording import Measure
from stagesurv.results import AnalysisResults
from stagesurv.settings.report import ReportSettings

MOST_SHIFTS, MOST_SETTINGS, LONGEST_SETTING = 25, 40, 120
OLD_NEW = ["Last edition", "This edition"]
Pairs = Sequence[tuple[Published, Published]]


@dataclass(frozen=True)
class Edition:
    about: Mapping[str, Any]
    analyses: Sequence[AnalysisResults]

    @property
    def report(self) -> ReportSettings:
        return msgspec.convert(self.about["config"]["report"], ReportSettings)

    @classmethod
    def load(cls, results: Path) -> "Edition":
        if not (results / "edition.json").is_file():
            raise InputError(
                f"{results}: has no edition.json. Give the results folder of a finished run."
            )
        try:
            about = json.loads((results / "edition.json").read_bytes())
            tables = [AnalysisResults.load(results / "tables", name) for name in about["analyses"]]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{results}: its edition.json or tables are damaged or incomplete ({error}). "
                "Restore the folder, or run that edition again."
            ) from None
        return cls(about, tables)


def changes(old: Edition, new: Edition, *, publish: bool) -> list[Block]:
    """To `publish`, each edition keeps its own rules, and the old one also gets the new ones."""
    report = new.report
    own, earlier = (Rules.from_config(e.report.publication) for e in (new, old))
    rules, old_rules = (own, own.with_all_of(earlier)) if publish else (own.only_cautions(),) * 2
    before = {results.name: Published(results, report, old_rules) for results in old.analyses}
    after = {results.name: Published(results, report, rules) for results in new.analyses}
    pairs = [(before[name], after[name]) for name in after if name in before]
    blocks: list[Block] = [
        Paragraph(f"{what}: {joined(some[name].title for name in some if name not in others)}.")
        for what, some, others in (("New", after, before), ("No longer given", before, after))
        if some.keys() - others.keys()
    ]
    blocks += [*_estimates(pairs), *_cases(pairs), *_completeness(pairs), _settings(old, new)]
    return blocks


def _estimates(pairs: Pairs) -> Iterator[Block]:
    shifts: list[tuple[tuple[bool, float], Row]] = []
    compared = 0
    for old, new in pairs:
        for method in new.methods if old.by == new.by else ():
            before, measure = records_of(old, old.rows(method)), method.shown
            for (group, time), after in records_of(new, new.rows(method)).items():
                if (group, time) not in before:
                    continue
                compared += 1
                if cells := _shift(before[group, time], after, measure):
                    when = "" if time == TIMELESS else f" at {years(time)}"
                    what = f"{new.title}, {new.group_name(group)}: {measure.name}{when}"
                    name = Cell(what, notes=[f"{new.describe(method)}."])
                    size = abs(value_of(cells[-1].text) or 0)
                    shifts.append(((measure.is_proportion, size), Row([name, *cells])))
    if not compared:
        yield Paragraph("The two editions have no estimate in common.")
        return
    shifts.sort(key=lambda shift: shift[0], reverse=True)
    yield Paragraph(
        f"Of {counted(compared, 'estimate')} in both editions, {len(shifts) or 'none'} changed."
    )
    if shifts:
        yield Table(
            "The largest shifts in estimates",
            ["Estimate", *OLD_NEW, "Change"],
            [row for _, row in shifts[:MOST_SHIFTS]],
            "Largest first, with percentages before other units. The editions share patients, so "
            "overlapping intervals are no test of a change.",
        )


def _shift(before: Record, after: Record, measure: Measure) -> list[Cell]:
    """Nothing if the two read the same. The change is that of the numbers as shown."""
    cells = [estimate_cell(record, measure) for record in (before, after)]
    if cells[0].text == cells[1].text:
        return []
    change = _change(cells, measure.decimals)
    change.notes = caution_notes([before["note"], after["note"]])
    return [*cells, change]


def _change(cells: Sequence[Cell], decimals: int) -> Cell:
    old, new = (value_of(cell.text) for cell in cells)
    change = math.nan if old is None or new is None else new - old
    return Cell(number(change, decimals, signed=bool(change)), True)


def _cases(pairs: Pairs) -> Iterator[Table]:
    rows = []
    for pair in pairs:
        cells: list[Cell] = []
        for fact in ("followed", "deaths"):
            # Exact counts of two editions would differ by a few patients.
            own = [Cell(pair[0].rules.rounded(edition.facts[fact]), True) for edition in pair]
            cells += [*own, _change(own, 0)]
        rows.append(Row([Cell(pair[1].title), *cells]))
    if rows:
        rows.sort(key=lambda row: -abs(value_of(row.cells[3].text) or 0))
        columns = [
            "Patients before",
            "Patients now",
            "Change",
            "Deaths before",
            "Deaths now",
            "Change",
        ]
        yield Table("Cases", ["Analysis", *columns], rows, caption(pairs[0][0].rules.rounding_note))


def _completeness(pairs: Pairs) -> Iterator[Table]:
    rows = []
    for pair in pairs:
        old, new = (_recorded(edition) for edition in pair)
        for variable in (name for name in new if name in old):
            cells = [old[variable], new[variable]]
            if any(value_of(cell.text) != 100 for cell in cells):
                name = f"{pair[1].title}: {pair[1].labels.variable(variable)}"
                rows.append(Row([Cell(name), *cells, _change(cells, 1)]))
    if rows:
        rows.sort(key=lambda row: -abs(value_of(row.cells[-1].text) or 0))
        note = pairs[0][0].rules.rounding_note
        remark = caption(note and f"From counts {note}")
        yield Table("Completeness (% recorded)", ["Variable", *OLD_NEW, "Change"], rows, remark)


def _recorded(analysis: Published) -> dict[str, Cell]:
    by_year, cells = analysis.results.tables["by_year"], {}
    for variable, own in by_year[by_year["population"] == "in_window"].groupby(
        "variable", sort=False
    ):
        recorded = own.loc[own["level"] != MISSING, "n"].sum()
        cells[str(variable)] = analysis.rules.share_cell(recorded, own["n"].sum(), 1)
    return cells


def _settings(old: Edition, new: Edition) -> Block:
    def state(edition: Edition) -> dict[str, Any]:
        config = public_config(edition.about["config"])
        config["report"].pop("compare_with", None)
        inputs = {name: digest[:12] for name, digest in public_inputs(edition.about).items()}
        return config | {"checksum": inputs, "version": edition.about["packages"]}

    rows = [text_row(*change) for change in _differences(state(old), state(new), "")]
    if not rows:
        return Paragraph("The settings, input files and software are the same.")
    more = len(rows) - MOST_SETTINGS
    remark = f"And {more} more; provenance.json has every setting." if more > 0 else ""
    return Table(
        "Settings, inputs and software", ["Setting", *OLD_NEW], rows[:MOST_SETTINGS], remark
    )


def _differences(old: Any, new: Any, key: str) -> Iterator[tuple[str, str, str]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield plain(key), _setting(old), _setting(new)


def _setting(value: Any) -> str:
    if value is None:
        return "not set"
    text = plain(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
    return text if len(text) <= LONGEST_SETTING else f"{text[:LONGEST_SETTING]}…"
