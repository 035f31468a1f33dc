"""The report's last pages: data quality and methods in brief. The appendix has them in full."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from stagesurv.analysis.description import MISSING
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.measures import NET_SURVIVAL
from stagesurv.messages import N_, Finding, merge_alike
from stagesurv.messages import reliability as reasons
from stagesurv.metadata import COHORT, HYBRID, PERIOD
from stagesurv.reporting.disclosure.rules import Rules
from stagesurv.reporting.document import Block, Bullets, Cell, Links, Notice, Paragraph, Row, Table
from stagesurv.reporting.language import TRANSLATED, _, current_language, localised
from stagesurv.reporting.notes import message_text
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.text import (
    NO_VALUE,
    caption,
    join_with_semicolons,
    joined,
    number,
    printable,
    sentence,
)
from stagesurv.reporting.wording import estimator_title
from stagesurv.results import PREVALENCE, RATES

# A table or a sentence names at most this many variables.
MAX_VARIABLES = 3
WHAT_EACH_APPROACH_IS = {
    COHORT: N_("A cohort estimate follows the patients who were diagnosed in a period."),
    PERIOD: N_(
        "A period estimate uses the follow-up that falls within a period, including that of "
        "patients diagnosed earlier. It predicts the survival of those diagnosed in the period, "
        "and is too low if survival is improving."
    ),
    HYBRID: N_(
        "A hybrid estimate is a period estimate for data whose follow-up runs past the last "
        "diagnoses: the latest patients count from their diagnosis."
    ),
}


def data_quality(
    edition: Mapping[str, Any],
    sites: Sequence[tuple[Cell, PublishedResults]],
    heat_maps: Sequence[Block],
) -> list[Block]:
    """Return the run's warnings, the heat maps of quality, and how complete the records are.

    `edition` is the content of edition.json. `sites` has, for each site, a cell with its name and
    the analysis that stands for it.
    """
    warnings = msgspec.convert(edition["registry"]["warnings"], list[Finding])
    # A warning's detail has row numbers and counts, and is never published.
    public_warnings = merge_alike(warning.but(detail="") for warning in warnings)
    return [
        *(Notice(printable(warning.text(TRANSLATED))) for warning in public_warnings),
        *heat_maps,
        Paragraph(_("The appendix accounts for every record, and tests the imputations.")),
        _completeness_table(sites),
        Links({"files": _("Appendix")}),
    ]


def _completeness_table(sites: Sequence[tuple[Cell, PublishedResults]]) -> Table:
    """Return each site's records, those after exclusions, and the percentages not recorded."""
    _name, first_analysis = sites[0]
    counts_by_site = [_missing_counts(analysis) for _name, analysis in sites]
    incomplete_variables = dict.fromkeys(
        variable
        for counts in counts_by_site
        for variable, (missing, _patients) in counts.items()
        if missing
    )
    variables = list(incomplete_variables)[:MAX_VARIABLES]

    rows = []
    for (name, analysis), counts in zip(sites, counts_by_site, strict=True):
        cells = [name, analysis.flow_cell("selected"), analysis.flow_cell("diagnosed")]
        for variable in variables:
            if variable in counts:
                cells.append(first_analysis.rules.share_cell(*counts[variable]))
            else:
                cells.append(Cell(NO_VALUE, True))
        rows.append(Row(cells))

    headings = [_("Site") if len(sites) > 1 else _("Analysis"), _("Records"), _("After exclusions")]
    upper_headings = [""] * len(headings) + [_("Not recorded (%)")] * len(variables)
    return Table(
        _("The records, and how complete they are"),
        [*headings, *map(first_analysis.labels.title, variables)],
        rows,
        caption(_("Of all years of diagnosis"), first_analysis.rules.counts_note),
        over=upper_headings if variables else [],
    )


def _missing_counts(analysis: PublishedResults) -> dict[str, tuple[int, int]]:
    """Return for each variable the number of patients who lack it, and that of all patients."""
    if analysis.has_too_few_patients:
        return {}
    by_year = analysis.results.tables["by_year"]
    # `by_year` counts the patients (`n`) by year of diagnosis, variable and level. The population
    # "diagnosed" is that of the patients who are left after the exclusions.
    diagnosed_rows = by_year[by_year["population"] == "diagnosed"]
    return {
        str(variable): (rows.loc[rows["level"] == MISSING, "n"].sum(), rows["n"].sum())
        for variable, rows in diagnosed_rows.groupby("variable", sort=False)
    }


def brief_methods(
    analyses: Sequence[PublishedResults], entries: Sequence[PublishedResults]
) -> list[Block]:
    """Return the methods in a few paragraphs.

    `analyses` are the single analyses and the sites, and `entries` the whole multi-site entries.
    """
    texts = [
        _estimation_paragraph(analyses),
        _approaches_paragraph(analyses),
        _imputation_paragraph(analyses),
    ]
    texts += _multi_site_methods(entries)
    for entry in entries:
        texts += _rate_methods(entry)
    labels = analyses[0].labels
    if labels.has_usual_sex_codes and "sex" not in labels.from_config:
        texts.append(_("The codes of sex are taken as 1 for men and 2 for women."))
    texts.append(_("The appendix has the methods in full, with the settings and the software."))
    if current_language().is_machine_translated:
        texts.append(_("This text is machine-translated from English, and may contain errors."))
    return [*(Paragraph(text) for text in texts if text), Links({"statistics": _("Appendix")})]


def _estimation_paragraph(analyses: Sequence[PublishedResults]) -> str:
    """Return a paragraph on the analyses' primary methods, or "" if they have none."""
    primary_methods = {
        analysis: analysis.primary_method for analysis in analyses if analysis.primary_method
    }
    if not primary_methods:
        return ""
    names = dict.fromkeys(
        estimator_title(method.estimator, analysis.settings)
        for analysis, method in primary_methods.items()
    )
    sentences = [_("Method of estimation: {names}.", names=join_with_semicolons(names))]
    if any(method.measure == NET_SURVIVAL.name for method in primary_methods.values()):
        sentences.append(
            _(
                "Net survival sets the deaths among patients against those that the population's "
                "life table expects, so it needs no causes of death."
            )
        )
    if any(method.standard != UNSTANDARDISED for method in primary_methods.values()):
        sentences.append(
            _(
                "Standardised estimates weight the age groups as in a fixed standard, so that "
                "differences in age do not distort comparisons. Each table names its standard; "
                "estimates with different standards are not strictly comparable."
            )
        )
    return " ".join(sentences)


def _approaches_paragraph(analyses: Sequence[PublishedResults]) -> str:
    """Return a sentence or two on each approach that is used: cohort, period or hybrid."""
    used_approaches = {approach for analysis in analyses for approach in analysis.approaches}
    return " ".join(
        _(text) for approach, text in WHAT_EACH_APPROACH_IS.items() if approach in used_approaches
    )


def _imputation_paragraph(analyses: Sequence[PublishedResults]) -> str:
    """Return a paragraph on imputation, with the fewest imputations that any analysis has."""
    imputed_analyses = [analysis for analysis in analyses if analysis.imputed_variables]
    if not imputed_analyses:
        return ""
    variables = dict.fromkeys(
        variable for analysis in imputed_analyses for variable in analysis.imputed_variables
    )
    assumption = _(
        "This assumes that patients without a value are like otherwise similar "
        "patients with one. The intervals allow for the uncertainty that it adds."
    )
    least_imputed_analysis = min(imputed_analyses, key=_imputation_count)
    return f"{imputation_sentence(least_imputed_analysis, list(variables))} {assumption}"


def _imputation_count(analysis: PublishedResults) -> int:
    """Return the number of imputed data sets."""
    assert analysis.metadata.imputation
    return analysis.metadata.imputation.m


def imputation_sentence(analysis: PublishedResults, variables: Sequence[str]) -> str:
    """Return a sentence that says how often an analysis imputed these variables."""
    if len(variables) > MAX_VARIABLES:
        names = _("{count} variables", count=len(variables))
    else:
        names = joined(map(analysis.labels.variable, variables))
    times = number(_imputation_count(analysis))
    return _("Missing values of {variables} were imputed {m} times.", variables=names, m=times)


def _multi_site_methods(entries: Sequence[PublishedResults]) -> Iterator[str]:
    """Yield a paragraph on trends and one on funnel plots, if any entry has them."""
    if any(entry.settings.slopes for entry in entries):
        yield _(
            "A trend is the slope through the periods' estimates, weighted by their precision, "
            "over periods that share no deaths. As so many are looked at, a trend or a region is "
            "said to be beyond chance only outside 99.8% limits."
        )
        yield _(
            "A change is the difference between two periods' estimates. Where they share deaths, "
            "its test is conservative."
        )
    if any(entry.settings.funnel for entry in entries):
        yield _(
            "The limits of a funnel plot allow for each group's own share of the whole. A group "
            "outside them calls for a closer look, and does not prove better or worse care."
        )


def _rate_methods(entry: PublishedResults) -> Iterator[str]:
    """Yield a paragraph on incidence and mortality, and one on prevalence, if there are any."""
    if len(entry.table(RATES)):
        yield _(
            "Incidence counts tumours at all ages, including those that the survival analysis "
            "leaves out. A rate is per 100,000 residents a year. Its annual change is the slope of "
            "a straight line through the logarithms of the yearly rates."
        )
    if len(entry.table(PREVALENCE)):
        yield _(
            "Prevalence counts the persons who are alive after a diagnosis. One who was lost to "
            "follow-up counts by the chance of being alive."
        )


def publication_rules(rules: Rules, has_rates: bool = False) -> list[Block]:
    """Return the publication rules in words. With `has_rates`, those on rates are among them."""
    items = []
    if reason_texts := list(_reasons_to_withhold(rules)):
        items.append(
            _(
                "An estimate is withheld for any of these: {reasons}.",
                reasons=join_with_semicolons(reason_texts),
            )
        )
    if rules.has_cautions:
        items.append(_("A star marks an estimate to be read with caution, and a note says why."))
    items += rules.count_rules_in_words(has_rates)
    if not items:
        return [Paragraph(_("No publication rule was applied: small groups and counts are shown."))]
    items.append(_("Curves are given on a fixed grid, never at the times of deaths."))
    return [Bullets([sentence(item) for item in items])]


def _reasons_to_withhold(rules: Rules) -> Iterator[str]:
    """Yield each reason for withholding that is switched on, with its threshold."""
    if rules.least_patients:
        patients_text = localised(f"{rules.least_patients:g}")
        yield _("fewer than {count} patients with recorded values", count=patients_text)
    for threshold, reason in (
        (rules.min_deaths, reasons.FEW_DEATHS(count=rules.min_deaths)),
        (rules.min_at_risk, reasons.FEW_AT_RISK(count=rules.min_at_risk)),
        (
            rules.min_reached_share,
            reasons.TIME_HARDLY_REACHED(share=100 * rules.min_reached_share),
        ),
        (rules.min_per_age_group, reasons.SMALL_AGE_GROUP(count=rules.min_per_age_group)),
        (
            rules.max_standard_error,
            reasons.LARGE_STANDARD_ERROR(limit=100 * rules.max_standard_error),
        ),
        (
            rules.min_recorded_share,
            reasons.ALMOST_ALL_IMPUTED(share=100 * rules.min_recorded_share),
        ),
    ):
        if threshold:
            yield message_text(reason)
