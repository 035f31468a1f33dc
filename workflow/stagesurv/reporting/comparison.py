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
    caption,
    estimate_cell,
)
from stagesurv.reporting.lining_up import Pair, lined_up
from stagesurv.reporting.notes import caution_notes
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.published import Published
from stagesurv.reporting.sections.provenance import public_config, public_inputs
from stagesurv.reporting.text import counted, joined, number, plain, value_of, years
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
            sites = [name for own in tables for name in own.facts.get("sites", {}).values()]
            tables += [AnalysisResults.load(results / "tables", own, ["curves"]) for own in sites]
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
    estimates = [own for pair in pairs for own in lined_up(*pair)]
    # A gathered entry's cases are counted site by site.
    pairs = [pair for pair in pairs if "entry" not in (pair[0].gathered, pair[1].gathered)]
    blocks += [*_headlines(estimates), *_estimates(estimates)]
    return [*blocks, *_cases(pairs), *_completeness(pairs), _settings(old, new)]


def _headlines(pairs: Sequence[Pair]) -> Iterator[Block]:
    headlines = [own for own in pairs if own.is_headline]
    if not headlines:
        return
    time = min({own.time for own in headlines}, key=lambda own: abs(own - 5))
    rows = [
        Row([Cell(own.whose + ", index" * (own.method.measure != "net_survival")), *_cells(own)])
        for own in sorted(headlines, key=lambda own: own.after["site"])
        if own.time == time
    ]
    title = f"Net survival (%) at {years(time)}, by site and period"
    yield Table(title, ["Site and period", *OLD_NEW, "Change"], rows)


def _estimates(pairs: Sequence[Pair]) -> Iterator[Block]:
    shifts: list[tuple[tuple[bool, float], Row]] = []
    compared = len(pairs)
    for own in pairs:
        cells = _cells(own)
        if cells[0].text != cells[1].text:
            size, name = abs(value_of(cells[-1].text) or 0), Cell(own.name, notes=[f"{own.how}."])
            shifts.append(((own.method.shown.is_proportion, size), Row([name, *cells])))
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


def _cells(pair: Pair) -> list[Cell]:
    """The change is that of the numbers as shown."""
    cells = [estimate_cell(record, pair.method.shown) for record in (pair.before, pair.after)]
    change = _change(cells, pair.method.shown.decimals)
    change.notes = caution_notes([pair.before["note"], pair.after["note"]])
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
