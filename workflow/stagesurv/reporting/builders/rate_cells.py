"""The cells and the captions that tables of incidence, mortality and prevalence are made of."""

import math
from collections.abc import Iterable

from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.columns import IMPUTED
from stagesurv.measures import INCIDENCE, MORTALITY
from stagesurv.messages import N_, Notes, Severity
from stagesurv.reporting.builders.cells import estimate_cell
from stagesurv.reporting.builders.rate_sentences import yearly_count_text
from stagesurv.reporting.disclosure.rules import Rules
from stagesurv.reporting.document import Cell
from stagesurv.reporting.language import _
from stagesurv.reporting.notes import footnotes_of
from stagesurv.reporting.site_rates import STAGE, Rate, SiteRates, rate_standard_title
from stagesurv.reporting.text import (
    NO_VALUE,
    WITHHELD,
    join_with_semicolons,
    joined,
    number,
)
from stagesurv.reporting.wording import MISSING_DATA

POPULATION_OF_ONE_SEX = N_("The rates of a site of one sex are among the residents of that sex")
RISK_DECIMALS = 2
YEARLY_COUNTS = {INCIDENCE: N_("New cases a year"), MORTALITY: N_("Deaths a year")}


def rate_cell(rate: Rate | None) -> Cell:
    """Return the cell of a rate, a share or an annual change, with its interval."""
    return estimate_cell(rate) if rate else Cell(NO_VALUE, True)


def yearly_count_cell(rate: Rate | None) -> Cell:
    """Return the cell with the mean number of cases or deaths in a year."""
    return _cell_with(rate, yearly_count_text(rate) if rate else NO_VALUE)


def count_cell(rate: Rate | None) -> Cell:
    """Return the cell with a row's whole count, such as the persons of a prevalence."""
    return _cell_with(rate, number(rate.count if rate else math.nan))


def risk_cell(rate: Rate | None) -> Cell:
    """Return the cell with the risk to age 75, in percent."""
    return _cell_with(rate, number(100 * rate.risk_to_75 if rate else math.nan, RISK_DECIMALS))


def describe_rates(rates: Iterable[Rate | None], rules: Rules) -> str:
    """Return a phrase such as "Rates per 100,000, age-standardised (World)"."""
    methods = [rate.method for rate in rates if rate]
    parts = [_("Rates per 100,000, {standard}", standard=rate_standard_title(methods[0].standard))]
    if any(method.missing_data == IMPUTED for method in methods):
        parts.append(_(MISSING_DATA[IMPUTED]))
    return join_with_semicolons([*parts, *rounding_phrases(methods[0].standard, rules)])


def rounding_phrases(standard: str, rules: Rules) -> list[str]:
    """Return the phrase that a figure is made from rounded counts, if those of a standard are."""
    is_rounded = standard == UNSTANDARDISED and rules.protects_small_counts
    return [_("made from the rounded counts")] if is_rounded else []


def early_stages_remark(rates: SiteRates) -> str:
    """Return the sentence that says which stages are early, or "" if the site has no such share."""
    names = [rates.analysis.level_name(STAGE, level) for level in rates.early_stages]
    return _("Early stages: {stages}", stages=joined(names)) if names else ""


def yearly_counts_note(rules: Rules) -> str:
    """Return the sentence on rounding for a table with counts a year, if counts are rounded."""
    if not rules.protects_small_counts:
        return ""
    return _(
        "Counts are {rounded} before they are divided by the years", rounded=rules.rounding_note
    )


def _cell_with(rate: Rate | None, text: str) -> Cell:
    """Return a cell with a count or a risk, and the footnotes of its row that bear on it."""
    if rate is None:
        return Cell(NO_VALUE, True)
    if text == NO_VALUE:
        text = _(WITHHELD) if rate.is_withheld else NO_VALUE
        return Cell(text, True, footnotes=footnotes_of(rate.notes))
    # The other notes are about the rate, such as how it was standardised.
    notes = Notes.of(rate.verdict.cautions, rate.notes.with_severity(Severity.RESTRICTION))
    return Cell(text, True, footnotes=footnotes_of(notes))
