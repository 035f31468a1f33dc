"""The methods in sentences that a paper could use, written from the config that ran."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from stagesurv.cohort.standards import standard_name
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.estimation.estimators import find_estimator
from stagesurv.publication.grounds import VAGUEST_RATIO
from stagesurv.reporting.document import Block, Bullets, Paragraph
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.published import Published
from stagesurv.reporting.text import joined, number, plain, sentence, years
from stagesurv.reporting.wording import dates, standard_title
from stagesurv.settings.gathering import BY_SITE
from stagesurv.settings.schema import parse

METHODS = {
    "logistic": "logistic regression",
    "multinomial": "multinomial logistic regression",
    "ordinal": "proportional odds regression",
    "pmm": "predictive mean matching",
    "linear": "Bayesian linear regression",
}
SCALES = {
    "auto": "on the complementary log-log scale, or on the log scale for net survival near 100%",
    "identity": "without transformation",
    "log": "on the log scale",
    "cloglog": "on the log(−log S) scale",
    "cloglog_complement": "on the log(−log(1 − S)) scale",
}
STANDARDISATIONS = {
    "auto": "as the weighted mean of the age groups' estimates. From the time at which an age "
    "group ran out of patients it was merged with a neighbour, or failing that each patient was "
    "weighted (Rutherford et al. 2020), and a note says so",
    "weighted_mean": "as the weighted mean of the age groups' estimates",
    "individual_weights": "by weighting each patient (Rutherford et al. 2020)",
}


def methods(edition: Mapping[str, Any], analyses: Sequence[Published]) -> list[Block]:
    """One passage for each entry of the config. Where its analyses differ, it says so."""
    entries: dict[str, list[Published]] = {}
    for own in analyses:
        entries.setdefault(own.facts["entry"], []).append(own)
    paragraphs = [_common(edition, analyses)]
    for entry in entries.values():
        lead = f"{entry[0].entry_title}. " * (len(entries) > 1)
        design, *others = (" ".join(part(entry)) for part in (_design, _imputation, _sensitivity))
        paragraphs += [lead + design, *others]
    return [Paragraph(plain(text)) for text in paragraphs if text]


def cautions_in_full(rules: Rules) -> list[Block]:
    doubted = [sentence(text.format(limit)) for limit, text in _caution_limits(rules) if limit]
    lead = Paragraph("An estimate is starred, with a caution, if any of these holds.")
    return [lead, Bullets(doubted)] if doubted else []


def _caution_limits(rules: Rules) -> list[tuple[float, str]]:
    return [
        (100 * rules.caution_recorded_share, "under {:g}% of its patients have recorded values"),
        (rules.caution_effective_at_risk, "effectively fewer than {:g} patients were at risk"),
        (
            100 * rules.caution_heaviest_patient,
            "over {:g} points of it rested on one patient, unless its interval allows for that",
        ),
        (rules.caution_leverage, "one death would move it by over {:g} standard errors"),
        (
            VAGUEST_RATIO * bool(rules.caution_leverage),
            "it is a hazard ratio whose log has a standard error above {:g}",
        ),
        (
            100 * rules.caution_uninformed_weight,
            "over {:g}% of its standard, or much beside its standard error, had nobody at risk",
        ),
        (rules.caution_uninformed_weight, "it is of other deaths, and age groups were merged"),
        (100 * rules.caution_outside_standard, "over {:g}% of its standard falls on other ages"),
        (
            100 * rules.caution_late_deaths,
            "over {:g}% of its deaths follow the last known survival",
        ),
        (100 * rules.caution_window_filled, "the data cover under {:g}% of its period"),
        (rules.caution_rise, "net survival has risen by over {:g} standard errors"),
        (rules.caution_model_gap, "a model is over {:g} standard errors from Pohar Perme"),
        (100 * rules.caution_extrapolated, "over {:g}% of a life expectancy is extrapolated"),
        (100 * rules.caution_left_out, "over {:g}% of patients or deaths lack a value it needs"),
        (
            100 * rules.caution_uneven_deaths,
            "jumps in the death rate move over {:g}% of its deaths",
        ),
        (rules.caution_rounding, "coarse times move it by over {:g} standard errors"),
    ]


def _common(edition: Mapping[str, Any], analyses: Sequence[Published]) -> str:
    by = [
        "age",
        "calendar year",
        *map(analyses[0].labels.variable, edition["config"]["life_table"]["by"]),
    ]
    reasons = dict.fromkeys(row["reason"] for own in analyses for row in own.facts["excluded"])
    changes = dict.fromkeys(row["reason"] for own in analyses for row in own.facts["adjusted"])
    sentences = [
        "The data are simulated." * edition["simulated"],
        f"Analyses were made with stagesurv {edition['packages']['stagesurv']}.",
        f"Survival was measured from diagnosis, in years of {DAYS_PER_YEAR} days.",
        f"Expected mortality came from a life table by {joined(by)}.",
        f"Records were excluded for these reasons: {'; '.join(reasons)}." * bool(reasons),
        f"Some were kept with changes: {'; '.join(changes)}." * bool(changes),
    ]
    return " ".join(filter(None, sentences))


def _design(analyses: Sequence[Published]) -> Iterator[str]:
    first = analyses[0]
    settings, variable = first.settings, first.settings.each_variable
    variable = "site" if settings.for_each and settings.for_each.has_groups else variable
    each = f" for each {first.labels.variable(variable)}" if variable else ""
    windows, periods = (
        list(dict.fromkeys(map(dates, filter(None, (getattr(a.settings, key) for a in analyses)))))
        for key in ("window", "diagnosis_period")
    )
    approach = "a cohort analysis" + f" of patients diagnosed in {joined(periods)}" * bool(periods)
    if windows:
        approach = f"a period analysis, with late entry, of the follow-up during {joined(windows)}"
    how = f"{first.by_phrase} in {approach}"
    if first.gathered:
        views = (joined(map(first.labels.variable, own.by)) for own in settings.each_view.values())
        how = f", overall and by {'; '.join(filter(None, views))}".removesuffix(" and by ")
    yield (
        f"Estimates were made{each}{how}, up to {years(first.facts['horizon'])} after diagnosis, "
        f"with {first.intervals}."
    )
    yield from _gathering(first) if first.gathered else ()
    # A gathered entry's options stand as they were written, and each view may have its own.
    asked = (own for view in settings.each_view.values() for own in view.estimators.items())
    yield from dict.fromkeys(
        method.in_words(parse(method.options_type, options))
        for name, options in asked
        for method in [find_estimator(name)]
    )
    about = (own.facts.get("reference_table", {}).get("notes", ()) for own in analyses)
    if notes := dict.fromkeys(note for own in about for note in own):
        yield f"These notes are on the reference population's table. {' '.join(notes)}"
    sites: dict[str, dict[str, None]] = {}
    for own in analyses:
        for name in filter("none".__ne__, map(standard_name, own.settings.standards)):
            name = own.facts["group"]["standard"] if name == BY_SITE else name
            sites.setdefault(standard_title(name), {})[own.level_title] = None
    if sites:
        is_alike = all(own.keys() == {a.level_title for a in analyses} for own in sites.values())
        each_one = (f"{name} for {joined(own)}" for name, own in sites.items())
        yield f"Estimates were {joined(sites) if is_alike else '; '.join(each_one)}."
        if settings.estimators.keys() - {"cox", "flexible_parametric", "log_rank"}:
            how = STANDARDISATIONS[settings.standardisation]
            yield f"Non-parametric ones were standardised {how}."
        if least := settings.merge_age_groups_below:
            yield f"Age groups of fewer than {least} patients were merged with a neighbour."


def _gathering(analysis: Published) -> Iterator[str]:
    settings, periods = analysis.settings, dict[str, list[str]]()
    for own in analysis.facts["periods"]:
        times = joined(f"{time:g}" for time in own["times"])
        periods.setdefault(own["approach"], []).append(f"{own['period']} ({times} years)")
    yield from (f"The {name} approach gave {joined(own)}." for name, own in periods.items())
    if settings.stage_standardised:
        yield "Stage-standardised survival weighted the stages as in the last period."
    if settings.funnel:
        spread = ", and for overdispersion" * settings.funnel.overdispersion
        yield f"Funnel limits of 95% and 99.8% allowed for each group's share of the whole{spread}."
    if settings.slopes:
        yield "Slopes came from variance-weighted least squares over periods that share no deaths."
    if settings.index:
        yield (
            "The survival index weighted each sex's estimate for sites that do not overlap by its "
            "share of the last period's diagnoses."
        )


def _imputation(analyses: Sequence[Published]) -> Iterator[str]:
    imputing = [own for own in analyses if own.imputed_variables]
    if not imputing:
        return
    labels, facts = imputing[0].labels, [own.facts["imputation"] for own in imputing]
    counts = sorted({own["m"] for own in facts})
    times = number(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    iterations = max(own["iterations"] for own in facts)
    chained = f" by chained equations with {iterations} iterations" * bool(iterations)
    yield f"Missing values were assumed missing at random, and imputed {times} times{chained}."
    models: dict[tuple[str, str], dict[str, None]] = {}
    for analysis, own in zip(imputing, facts, strict=True):
        for name in (name for name in own["models"] if name in own["predictors"]):
            method = METHODS.get(own["models"][name]["method"], own["models"][name]["method"])
            terms = joined(map(labels.term, own["predictors"][name])) or "no predictor"
            models.setdefault((name, f"{method} from {terms}"), {})[analysis.title] = None
    for (name, how), whose in models.items():
        differs = sum(other == name for other, _how in models) > 1
        yield f"{labels.title(name)} was imputed{f' for {joined(whose)}' * differs} by {how}."
    yield f"Estimates were combined by Rubin's rules, {SCALES[facts[0]['pooling']]}."


def _sensitivity(analyses: Sequence[Published]) -> Iterator[str]:
    first = next((own for own in analyses if own.imputed_variables), None)
    if first is None:
        return
    asked, labels = first.settings.sensitivity, first.labels
    if historical := asked.historical_stage:
        what = labels.variable(historical.variable)
        yield (
            f"Following Stannard et al. (2022), other assumptions were tried for missing {what} "
            "among earlier diagnoses, with and without a pre-window."
        )
    for own in asked.not_at_random or ():
        levels = joined(labels.level(own.variable, str(level)) for level in own.levels)
        low, high = (number(pick(own.deltas), 1, signed=True) for pick in (min, max))
        yield (
            f"To allow for {labels.variable(own.variable)} missing not at random, the log-odds "
            f"of {levels} among the imputed were shifted by {low} to {high}."
        )
    if asked.cause_of_death:
        yield "Following Morisot et al. (2015), known causes of death were hidden and imputed."
