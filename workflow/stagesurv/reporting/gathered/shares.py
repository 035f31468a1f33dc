"""The stages' shares of those diagnosed in each period, and how many had theirs recorded."""

from collections.abc import Iterator

from stagesurv.analysis.description import MISSING
from stagesurv.columns import EVERYONE
from stagesurv.reporting.document import Cell, Row, heading
from stagesurv.reporting.exhibits import Record
from stagesurv.reporting.gathered.estimates import SEX, Cut, Estimates, View
from stagesurv.reporting.language import _
from stagesurv.reporting.notes import narrowing_notes
from stagesurv.reporting.text import NO_VALUE, sentence

# By period, way with missing data and sex; then by stage.
Mixes = dict[tuple[str, str, str], dict[str, Record]]


def _mixes(site: Estimates, view: View) -> Mixes:
    """None unless this is the view of stage."""
    mix, found = site.analysis.results.tables.get("stage_distribution"), Mixes()
    if mix is not None and len(view.others) == 1 and view.others[0] in mix:
        for own in mix.to_dict("records"):
            key = own["period"], own["missing_data"], own[SEX]
            found.setdefault(key, {})[own[view.others[0]]] = own
    return found


def recorded_cell(site: Estimates, view: View, period: str) -> Cell:
    mixes = _mixes(site, view)
    found = [mixes.get((period, kind, EVERYONE), {}) for kind in ("complete_records", "imputed")]
    if not all(found):
        return Cell(NO_VALUE, True)
    recorded, whole = (next(iter(own.values()))["of"] for own in found)
    return site.rules.share_cell(recorded, whole)


def share_rows(site: Estimates, view: View, periods: list[str], padded: bool) -> Iterator[Row]:
    if not (mixes := _mixes(site, view)):
        return
    rest = [Cell("", True)] * padded
    yield heading(_("Share of the patients diagnosed (%)"))
    for cut in site.groups(view):
        cells = [_share(site, mixes, view, cut, period) for period in periods]
        yield Row([Cell(site.name(cut)), *cells, *rest])
    recorded = [recorded_cell(site, view, period) for period in periods]
    if any(cell.text != NO_VALUE for cell in recorded):
        yield Row([Cell(_("Recorded, not imputed")), *recorded, *rest])


def _share(site: Estimates, mixes: Mixes, view: View, cut: Cut, period: str) -> Cell:
    """Of the cut's own sex, if it has one."""
    levels, (column,) = dict(cut), view.others
    imputed, recorded = (
        mixes.get((period, kind, levels.get(SEX, EVERYONE)), {})
        for kind in ("imputed", "complete_records")
    )
    if not (own := (imputed or recorded).get(levels[column])):
        return Cell(NO_VALUE, True)
    cell = site.rules.share_cell(round(own["n"], 6), own["of"])
    # A withheld estimate has lost its notes, so the period's other stages speak for it.
    estimates = (site.chief().get((period, stage, site.time)) for stage in site.groups(view))
    cell.notes += narrowing_notes(estimate["note"] for estimate in estimates if estimate)
    if not imputed and _is_incomplete(site, variable := site.variable(column)):
        name = site.analysis.labels.variable(variable)
        left_out = _("patients with no recorded {variable} are left out", variable=name)
        cell.notes.append(sentence(left_out))
    return cell


def _is_incomplete(site: Estimates, variable: str) -> bool:
    by_year = site.analysis.results.tables["by_year"]
    lacking = (by_year["variable"] == variable) & (by_year["level"] == MISSING)
    return bool(by_year.loc[lacking, "n"].sum())
