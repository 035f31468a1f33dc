"""The report's last pages: data quality and methods in brief. The appendix has them in full."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from stagesurv.analysis.description import MISSING
from stagesurv.errors import Doubt
from stagesurv.reporting.document import Block, Bullets, Cell, Links, Notice, Paragraph, Row, Table
from stagesurv.reporting.doubts import merged, worded
from stagesurv.reporting.exhibits import caption
from stagesurv.reporting.language import N_, _, current, localised
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.published import Published
from stagesurv.reporting.text import NO_VALUE, clauses, joined, number, plain, sentence
from stagesurv.reporting.wording import estimator_title

MOST_VARIABLES = 3
APPROACHES = {
    "cohort": N_("A cohort estimate follows the patients who were diagnosed in a period."),
    "period": N_(
        "A period estimate uses the follow-up that falls within a period, including that of "
        "patients diagnosed earlier. It predicts the survival of those diagnosed in the period, "
        "and is too low if survival is improving."
    ),
    "hybrid": N_(
        "A hybrid estimate is a period estimate for data whose follow-up runs past the last "
        "diagnoses: the latest patients count from their diagnosis."
    ),
}


def data_quality(
    edition: Mapping[str, Any], sites: Sequence[tuple[Cell, Published]]
) -> list[Block]:
    """`sites` has each one's name and its first analysis."""
    # Editions from before doubts were kept have none.
    doubts = merged(Doubt(**own) for own in edition["registry"].get("doubts", ()))
    blocks: list[Block] = [Notice(plain(worded(doubt))) for doubt in doubts]
    if doubts and not current().code.startswith("en"):
        blocks.insert(0, Paragraph(_("The checks of the data raised these doubts, in English.")))
    text = _("The appendix accounts for every record, and tests the imputations.")
    return [*blocks, Paragraph(text), _completeness(sites), Links({"files": _("Appendix")})]


def _completeness(sites: Sequence[tuple[Cell, Published]]) -> Table:
    rules, labels = sites[0][1].rules, sites[0][1].labels
    lacking = [_lacking(own) for _name, own in sites]
    variables = list(dict.fromkeys(name for own in lacking for name in own if own[name][0]))
    variables = variables[:MOST_VARIABLES]
    rows = []
    for (name, own), counts in zip(sites, lacking, strict=True):
        cells = [own.flow_cell(step) for step in ("selected", "diagnosed")]
        cells += [
            rules.share_cell(*counts[v]) if v in counts else Cell(NO_VALUE, True) for v in variables
        ]
        rows.append(Row([name, *cells]))
    columns = ["", _("Records"), _("After exclusions"), *map(labels.title, variables)]
    over = [""] * 3 + [_("Not recorded (%)")] * len(variables) if variables else []
    columns[0] = _("Site") if len(sites) > 1 else _("Analysis")
    remark = caption(_("Of all years of diagnosis"), rules.counts_note)
    return Table(_("The records, and how complete they are"), columns, rows, remark, over=over)


def _lacking(analysis: Published) -> dict[str, tuple[int, int]]:
    """For each variable, the patients without it and all the patients."""
    by_year = analysis.results.tables["by_year"]
    return {
        str(variable): (own.loc[own["level"] == MISSING, "n"].sum(), own["n"].sum())
        for variable, own in by_year[by_year["population"] == "diagnosed"].groupby(
            "variable", sort=False
        )
    }


def brief_methods(analyses: Sequence[Published], more: Sequence[str] = ()) -> list[Block]:
    texts = [*_estimation(analyses), *_imputation(analyses), *more]
    if set(analyses[0].labels.sexes) == {"1", "2"} and "sex" not in analyses[0].labels.given:
        texts.append(_("The codes of sex are taken as 1 for men and 2 for women."))
    texts.append(_("The appendix has the methods in full, with the settings and the software."))
    if current().is_machine_translated:
        texts.append(_("This text is machine-translated from English, and may contain errors."))
    return [*map(Paragraph, texts), Links({"statistics": _("Appendix")})]


def _estimation(analyses: Sequence[Published]) -> Iterator[str]:
    leads = [own.lead for own in analyses if own.lead]
    names = dict.fromkeys(
        estimator_title(own.lead.estimator, own.settings) for own in analyses if own.lead
    )
    sentences = [_("Method of estimation: {names}.", names=clauses(names))] if names else []
    if any(own.measure == "net_survival" for own in leads):
        sentences.append(
            _(
                "Net survival sets the deaths among patients against those that the population's "
                "life table expects, so it needs no causes of death."
            )
        )
    if any(own.standard != "none" for own in leads):
        sentences.append(
            _(
                "Standardised estimates weight the age groups as in a fixed standard, so that "
                "differences in age do not distort comparisons. Each table names its standard; "
                "estimates with different standards are not strictly comparable."
            )
        )
    used = {name for own in analyses for name in own.approaches}
    yield from filter(None, [" ".join(sentences)])
    yield " ".join(_(text) for name, text in APPROACHES.items() if name in used)


def _imputation(analyses: Sequence[Published]) -> Iterator[str]:
    imputing = [own for own in analyses if own.imputed_variables]
    if imputing:
        names = dict.fromkeys(name for own in imputing for name in own.imputed_variables)
        least = min(imputing, key=lambda own: own.facts["imputation"]["m"])
        yield " ".join(
            [
                imputation_sentence(least, list(names)),
                _(
                    "This assumes that patients without a value are like otherwise similar "
                    "patients with one. The intervals allow for the uncertainty that it adds."
                ),
            ]
        )


def imputation_sentence(analysis: Published, variables: Sequence[str]) -> str:
    what = joined(map(analysis.labels.variable, variables))
    if len(variables) > MOST_VARIABLES:
        what = _("{count} variables", count=len(variables))
    times = number(analysis.facts["imputation"]["m"])
    return _("Missing values of {variables} were imputed {m} times.", variables=what, m=times)


def publication_rules(rules: Rules) -> list[Block]:
    limits = [
        (rules.least_patients, N_("fewer than {count} patients with recorded values")),
        (rules.min_deaths, N_("fewer than {count} deaths")),
        (rules.min_at_risk, N_("fewer than {count} patients at risk")),
        (rules.min_per_age_group, N_("fewer than {count} patients in an age group")),
        (100 * rules.max_standard_error, N_("a standard error above {limit} points")),
        (
            100 * rules.min_recorded_share,
            N_("values recorded for under {share}% of its patients, and imputed for the rest"),
        ),
    ]
    broken = [
        _(text, **dict.fromkeys(("count", "limit", "share"), localised(f"{limit:g}")))
        for limit, text in limits
        if limit
    ]
    items = [_("An estimate is withheld for any of these: {reasons}.", reasons=clauses(broken))]
    items *= bool(broken)
    if rules.only_cautions() != Rules():
        items.append(_("A star marks an estimate to be read with caution, and a note says why."))
    items += rules.in_words()
    if not items:
        return [Paragraph(_("No publication rule was applied: small groups and counts are shown."))]
    grid = _("Curves are given on a fixed grid, never at the times of deaths.")
    return [Bullets([sentence(item) for item in (*items, grid)])]
