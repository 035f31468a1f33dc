"""The appendix on incidence, mortality and prevalence: their methods, and which tumours count.

`edition` is what edition.json holds, and `entry` is the whole annual report.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.columns import EVERYONE, IMPUTED
from stagesurv.measures import INCIDENCE, MORTALITY, MORTALITY_TO_INCIDENCE
from stagesurv.reporting.appendix.provenance import public_config
from stagesurv.reporting.builders.rate_cells import rate_cell, rounding_phrases
from stagesurv.reporting.document import (
    Block,
    Cell,
    Paragraph,
    Row,
    Section,
    Table,
    heading,
    split_if_wide,
    text_row,
)
from stagesurv.reporting.layouts.site_tables import MAX_PERIODS
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.site_rates import STANDARD_NAMES, SiteRates, rates_by_site
from stagesurv.reporting.text import (
    capitalised,
    caption,
    join_with_semicolons,
    joined,
    printable,
    with_en_dash,
)
from stagesurv.results import DEATHS_TO_CASES, EARLY_STAGE, PREVALENCE, RATES, TUMOUR_FLOW

# For each value of the flow's column `applies_to`, whether survival and incidence count its rows.
LEFT_OUT, COUNTED = "left out", "counted"
TREATMENTS = {
    "both": (LEFT_OUT, LEFT_OUT),
    "survival": (LEFT_OUT, COUNTED),
    "incidence": (COUNTED, LEFT_OUT),
    "neither": ("", COUNTED),
}
RATE_METHODS = (
    "A standardised rate has the gamma interval of Fay and Feuer (1997). Where the population's "
    "last age group starts earlier than the standard's, the standard's groups were joined. A site "
    "of one sex has that sex's population. The risk to age 75 is 1 − exp(−cumulative rate), and "
    "leaves other causes of death aside. The annual change is 100 (exp(b) − 1), where b is the "
    "slope of the log rate on the year over the last ten years, weighted by the inverse of its "
    "variance, with a t interval. The report calls it a rise or a fall only beyond 99.8% limits."
)
STAGE_METHODS = (
    "Figures by stage use each site's imputations, and are pooled by Rubin's rules, so that the "
    "stages add up to the site. Tumours outside the survival analysis keep their recorded stage. "
    "If they have none, each imputation draws one from tumours of like age, period and survival. A "
    "tumour that was first known at death is taken to lie between those of patients who died "
    "within three months and the most advanced stage."
)
PREVALENCE_METHODS = (
    "Prevalence counts each person once in a site, if they were alive at the end of the last year. "
    "One who was lost to follow-up counts by the chance of surviving until then, among patients "
    "of like age, sex and stage (Gail et al. 1999). People who were diagnosed before the file's "
    "first year are not counted."
)


def rates_appendix(edition: Mapping[str, Any], entry: PublishedResults) -> list[Section]:
    """Return the section on an entry's rates and prevalence, or nothing if it has neither."""
    sites = list(rates_by_site(entry).values())
    if not sites:
        return []
    blocks: list[Block] = [Paragraph(printable(text)) for text in _methods(entry)]
    blocks += _files_table(edition)
    blocks += _flow_table(entry, sites)
    blocks += _deaths_to_cases_tables(sites)
    title = "Incidence, mortality and prevalence" if len(entry.table(RATES)) else "Prevalence"
    return [Section(title, f"rates-of-{entry.name}", blocks)]


def _methods(entry: PublishedResults) -> Iterator[str]:
    """Yield a paragraph for each of the rates, the figures by stage and prevalence that exists."""
    rates, prevalence = entry.table(RATES), entry.table(PREVALENCE)
    if len(rates):
        standards = [name for name in rates["standard"].unique() if name != UNSTANDARDISED]
        names = joined(STANDARD_NAMES.get(name, name) for name in standards)
        yield caption(
            "Incidence counts tumours at all ages, per 100,000 person-years of the mid-year "
            "population",
            "Mortality counts deaths by their underlying cause, from the mortality file"
            if MORTALITY.name in set(rates["measure"])
            else "",
            f"These standards of age were used: {names}" if names else "",
            "The report's pages have the first, and rates.csv has all" if names else "",
            RATE_METHODS,
        )
    tables = (rates, prevalence, entry.table(EARLY_STAGE))
    if any(len(rows) and (rows["missing_data"] == IMPUTED).any() for rows in tables):
        yield STAGE_METHODS
    if len(prevalence):
        per_100_000 = "Its proportions use the mid-year population of the last year"
        yield caption(PREVALENCE_METHODS, per_100_000 if len(rates) else "")


def _files_table(edition: Mapping[str, Any]) -> list[Table]:
    """Return the files of residents and of deaths, with the variables that divide them."""
    config = public_config(edition["config"])
    rows = []
    for key, content in (("population", "Residents"), ("mortality", "Deaths by cause")):
        if settings := config.get(key):
            files = settings["path"]
            files = [files] if isinstance(files, str) else files
            if isinstance(files, dict):
                files = files.values()
            variables = joined(["age", "year", *settings.get("by", ())])
            rows.append(
                text_row(content, printable(", ".join(map(str, files))), printable(variables))
            )
    if not rows:
        return []
    remark = "The section on the files has any notes on them, and the provenance their checksums."
    return [Table("The files of the rates", ["Content", "File", "By"], rows, remark)]


def _flow_table(entry: PublishedResults, sites: Sequence[SiteRates]) -> list[Table]:
    """Return each rule with what it applies to, and its records in the whole file and by site."""
    flow = entry.results.tables.get(TUMOUR_FLOW)
    if flow is None:
        return []
    titles = {rates.site: rates.title for rates in sites} | {EVERYONE: "The whole file"}
    # The whole file lists every rule. A site leaves out those that concern few records or none.
    is_listed = (flow["site"] == EVERYONE) | (
        flow["count"] >= max(entry.rules.smallest_count_shown, 1)
    )
    rows = []
    for site, steps in flow[is_listed].groupby("site", sort=False):
        rows.append(heading(titles[str(site)]))
        for step in steps.to_dict("records"):
            texts = [printable(capitalised(step["reason"])), *TREATMENTS[step["applies_to"]]]
            rows.append(Row([*map(Cell, texts), entry.rules.count_cell(step["count"])]))
    return [
        Table(
            "Which rule applies to survival, and which to incidence and prevalence",
            ["Rule", "In survival", "In incidence", "Records"],
            rows,
            caption(
                "A record is counted under one rule",
                "A site has no row for a rule that concerns few of its records, or none",
                entry.rules.counts_note,
            ),
        )
    ]


def _deaths_to_cases_tables(sites: Sequence[SiteRates]) -> list[Table]:
    """Return each site's ratio of deaths to cases in each period, if there is a mortality file."""
    sites = [rates for rates in sites if {INCIDENCE, MORTALITY} <= set(rates.measures)]
    if not sites:
        return []
    periods = sorted({period for rates in sites for period in rates.periods(MORTALITY)})
    rows = []
    for rates in sites:
        ratios = [
            rates.get(DEATHS_TO_CASES, MORTALITY_TO_INCIDENCE, period=period) for period in periods
        ]
        rows.append(Row([Cell(rates.title), *map(rate_cell, ratios)]))
    entry = sites[0].analysis
    phrases = ["Deaths over new cases in the same years"]
    phrases += rounding_phrases(UNSTANDARDISED, entry.rules)
    table = Table(
        "The ratio of deaths to cases, an indicator of completeness",
        ["Site", *map(with_en_dash, periods)],
        rows,
        caption(
            entry.with_intervals(join_with_semicolons(phrases)),
            "If incidence and survival are steady, it is near 1 minus long-term net survival",
            "A higher ratio suggests that cases are missed, or that causes of death are miscoded",
        ),
    )
    return split_if_wide(table, MAX_PERIODS)
