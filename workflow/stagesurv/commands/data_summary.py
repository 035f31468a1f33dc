"""The summary of what was read, on about one screen, so that a misread file looks wrong at once.

An entry is one item of the config's `analyses`, or its `annual_report`. A unit is one site of one
entry. An analysis's `m` is its number of imputations, which is 0 if nothing is imputed.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stagesurv.analysis.cohorts import Cohorts
from stagesurv.analysis.plan import AnalysisPlan, Plan, WorkUnit
from stagesurv.arrays import Floats
from stagesurv.cohort.selection import CHANGED, EXCLUDED, REASONS, TUMOUR, Ingested
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.columns import DAYS_PER_YEAR, PATIENT_COLUMNS
from stagesurv.commands.crude_survival import crude_survival_lines
from stagesurv.commands.quality_summary import quality_lines
from stagesurv.commands.terminal import (
    count_with_noun,
    join_first_few,
    labelled_lines,
    shortened,
    wrapped_lines,
)
from stagesurv.settings.config import Config
from stagesurv.settings.registry import Status

# Lists are cut short at these lengths, so that the summary fits on a screen.
MAX_LEVELS = 8
MAX_EXAMPLES = 5
MAX_STATUS_CODES = 6
MAX_STRATA = 4
MAX_ENTRIES = 12
MAX_NOTES = 10

# The rows of one part of the summary. Each is a label and its text.
Rows = Iterator[tuple[str, str]]


def data_summary_lines(
    config: Config, ingested: Ingested, cohorts: Cohorts, plan: Plan
) -> list[str]:
    """Return the lines that describe the cases, the life table, crude survival and the analyses."""
    summary = ingested.summary
    # The column EXCLUDED has the number of a row's reason for exclusion, or -1.
    is_kept = ingested.cases[EXCLUDED].to_numpy() < 0
    patients = ingested.cases if is_kept.all() else ingested.cases[is_kept]
    about_cases = [
        *_time_rows(patients),
        *_outcome_rows(patients, config.registry.status),
        *_variable_rows(patients),
        *_remainder_rows(summary),
        *_exclusion_rows(ingested, patients),
    ]
    lines = [
        f"Cases: {summary.rows:,} rows read, {len(patients):,} kept",
        *labelled_lines(about_cases),
        "Life table",
        *labelled_lines(list(_life_table_rows(summary))),
        *crude_survival_lines(config, patients, cohorts),
        f"Analyses: {len(plan.published):,}",
        *labelled_lines(list(_analysis_rows(plan))),
    ]
    for note in summary.notes[:MAX_NOTES]:
        lines += wrapped_lines("Note: ", str(note))
    if len(summary.notes) > MAX_NOTES:
        lines.append("... and more notes, which the report lists.")
    return lines


def _time_rows(patients: pd.DataFrame) -> Rows:
    """Describe the dates of diagnosis and of exit, the ages and the follow-up."""
    diagnosis_days = patients["diagnosis_date"].to_numpy("M8[D]").astype(float)
    follow_up = patients["follow_up"].to_numpy()
    exit_days = diagnosis_days + follow_up * DAYS_PER_YEAR
    dead = patients["dead"].to_numpy()
    yield "diagnosed", _describe_dates(diagnosis_days)
    if dead.any():
        yield "died", _describe_dates(exit_days[dead])
    if not dead.all():
        yield "last seen alive", _describe_dates(exit_days[~dead])
    yield "age", _describe_numbers(patients["age"].to_numpy(), ".1f", " years")
    yield "follow-up", _describe_numbers(follow_up, ".2f", " years")


def _outcome_rows(patients: pd.DataFrame, status: Status) -> Rows:
    """Count the dead and the living, with the codes that mean each, and the causes of death."""
    dead = patients["dead"].to_numpy()
    for label, has_status, codes in (("dead", dead, status.dead), ("alive", ~dead, status.alive)):
        count = int(has_status.sum())
        quoted_codes = join_first_few(
            [repr(shortened(str(code))) for code in codes or ()], MAX_STATUS_CODES
        )
        coding = f"coded {quoted_codes}" if quoted_codes else "by the date of death"
        yield label, f"{count:,} ({_percentage(count, len(patients))}), {coding}"
    if "cause" in patients and dead.any():
        yield "cause of death", _describe_levels(patients["cause"][dead])


def _variable_rows(patients: pd.DataFrame) -> Rows:
    """Describe sex, and each variable that the config adds."""
    added_variables = patients.columns.drop(
        [*PATIENT_COLUMNS, EXCLUDED, CHANGED, REASONS, TUMOUR], errors="ignore"
    )
    for name in ("sex", *added_variables):
        column = patients[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            yield name, _describe_levels(column)
            continue
        known_values = column.dropna().to_numpy(float)
        description = _describe_numbers(known_values, ".4g") if len(known_values) else "no values"
        yield (
            name,
            f"{description}; {_describe_missing(len(column) - len(known_values), len(column))}",
        )


def _remainder_rows(summary: IngestionSummary) -> Rows:
    """List the commonest values that the config did not name, and that a catch-all took.

    Some keys of the config can take "all the rest" of a column's values. `summary.remainders` has,
    for each such key, the values that it took and their numbers of rows.
    """
    for key, values_and_counts in summary.remainders.items():
        commonest_first = sorted(values_and_counts, key=lambda value_and_count: -value_and_count[1])
        texts = [f"{shortened(value)!r} ({count:,})" for value, count in commonest_first]
        if texts:
            yield "all the rest", f"{key} took {join_first_few(texts, MAX_LEVELS)}"


def _exclusion_rows(ingested: Ingested, patients: pd.DataFrame) -> Rows:
    """Count the rows that were excluded or changed, and name the first that were set aside.

    A row is set aside if its values are impossible. `patients` are the rows that were kept.
    """
    summary = ingested.summary
    # EXCLUDED holds the position of a row's reason, or -1. CHANGED has one bit for each reason.
    positions = ingested.cases[EXCLUDED].to_numpy()
    excluded_counts = np.bincount(positions + 1, minlength=len(summary.excluded) + 1)[1:]
    bits = patients[CHANGED].to_numpy()
    changed_counts = [int(np.count_nonzero(bits >> bit & 1)) for bit in range(len(summary.changed))]
    if excluded_text := _counted_reasons(summary.excluded, list(excluded_counts)):
        yield "excluded", excluded_text
    if changed_text := _counted_reasons(summary.changed, changed_counts):
        yield "changed", changed_text

    set_aside = ingested.set_aside
    if len(set_aside):
        first_rows = set_aside.head(MAX_EXAMPLES).itertuples()
        places = "; ".join(f"{record.file}, row {record.row}" for record in first_rows)
        if len(set_aside) > MAX_EXAMPLES:
            places += f" and {len(set_aside) - MAX_EXAMPLES:,} more"
        yield "set aside", places


def _counted_reasons(reasons: Sequence[object], counts: Sequence[int]) -> str:
    """Join each reason that has any rows with its count, in one text."""
    reasons_and_counts = zip(reasons, counts, strict=True)
    return "; ".join(f"{count:,} {reason}" for reason, count in reasons_and_counts if count)


def _life_table_rows(summary: IngestionSummary) -> Rows:
    """Say what the life table covers, how well any smoothing fits, and its life expectancies."""
    span = summary.life_table
    ages = f"ages {span.first_age} to {span.last_age}"
    years = f"years {span.first_year} to {span.last_year}"
    strata = join_first_few(span.strata, MAX_STRATA, "; ") or "everyone"
    yield "covers", f"{ages}, {years}, for {strata}"
    if span.filled_years:
        yield "filled in", f"{_describe_years(span.filled_years)}, from earlier years"
    unused = [
        join_first_few(span.unused_strata, MAX_STRATA, "; "),
        _describe_years(span.unused_years),
    ]
    if any(unused):
        yield "not used", "; ".join(filter(None, unused))

    fits = [
        f"{fit.stratum}: {fit.deaths:,.0f} deaths, {fit.parameters} parameters, "
        f"{fit.misfit:.1%} off beyond chance"
        for fit in summary.counts_fit[:MAX_LEVELS]
    ]
    yield from _under_one_label("smoothed", fits)
    life_expectancies = [
        f"{row['group']} in {row['year']}: {_one_decimal(row['at_birth'])} years at birth, "
        f"{_one_decimal(row['at_65'])} at 65"
        for row in summary.life_expectancy
    ]
    yield from _under_one_label("life expectancy", life_expectancies)


def _analysis_rows(plan: Plan) -> Rows:
    """Describe each entry of the config, however many analyses it makes, and what is left out."""
    by_entry: dict[str, list[AnalysisPlan]] = {}
    for analysis in plan.analyses.values():
        by_entry.setdefault(analysis.metadata.entry, []).append(analysis)
    for entry, analyses in list(by_entry.items())[:MAX_ENTRIES]:
        if entry in plan.multi_site_entries:
            yield from _multi_site_rows(entry, plan)
        else:
            yield entry, _describe_analyses(analyses)
    if len(by_entry) > MAX_ENTRIES:
        yield "...", f"and {len(by_entry) - MAX_ENTRIES:,} more entries"
    left_out = [f"{skipped.what} ({skipped.patients:,} patients)" for skipped in plan.skipped]
    if left_out:
        yield "left out", join_first_few(left_out, MAX_EXAMPLES, "; ")


def _describe_analyses(analyses: list[AnalysisPlan]) -> str:
    """Say how many patients the analyses of one entry have, and what is imputed for them."""
    # `in_window` counts the patients who have follow-up in the analysis's calendar window.
    text = f"{_range([analysis.metadata.flow.in_window for analysis in analyses])} patients"
    if len(analyses) > 1:
        text = f"{len(analyses):,} analyses of {text}"
    imputing_analyses = [analysis for analysis in analyses if analysis.m]
    if not imputing_analyses:
        return text
    percent_incomplete = [
        round(100 * analysis.imputation.incomplete / analysis.metadata.flow.in_window)
        for analysis in imputing_analyses
        if analysis.imputation
    ]
    imputation_counts = _range([analysis.m for analysis in imputing_analyses])
    return (
        f"{text}; {_imputed_variables(imputing_analyses)} imputed {imputation_counts} times "
        f"({_range(percent_incomplete)}% incomplete)"
    )


def _multi_site_rows(entry_name: str, plan: Plan) -> Rows:
    """Describe a multi-site entry: its sites, periods, age standards and imputation."""
    entry = plan.multi_site_entries[entry_name]
    units = [plan.units[name] for name in entry.units]
    sizes = _range([unit.site.patients for unit in units if unit.site])
    yield entry_name, f"{count_with_noun(len(units), 'site')} of {sizes} patients"

    approaches: dict[str, list[str]] = {}
    for period in entry.periods:
        approaches.setdefault(period.name, []).append(period.approach)
    periods = [f"{name} {' and '.join(approaches[name])}" for name in approaches]
    yield "  periods", join_first_few(periods, MAX_EXAMPLES)

    for standard, sites in _sites_by_standard(units).items():
        yield f"  {standard}", join_first_few(sites, MAX_EXAMPLES)
    imputing_analyses = [analysis for unit in units for analysis in unit.analyses if analysis.m]
    if imputing_analyses:
        imputation_counts = _range([analysis.m for analysis in imputing_analyses])
        yield (
            "  imputed",
            f"{_imputed_variables(imputing_analyses)}, {imputation_counts} times a site",
        )
    for variable, sites in _sites_by_unrecorded_variable(units).items():
        yield f"  too little {variable}", join_first_few(list(dict.fromkeys(sites)), MAX_EXAMPLES)
    yield from _under_one_label("  registration", list(quality_lines(entry.quality)))


def _sites_by_standard(units: list[WorkUnit]) -> dict[str, list[str]]:
    """Return the names of the sites that use each age standard."""
    sites: dict[str, list[str]] = {}
    for unit in units:
        site_group = unit.analyses[0].metadata.site_group
        if site_group and site_group.standard:
            sites.setdefault(site_group.standard, []).append(_site_name(unit))
    return sites


def _sites_by_unrecorded_variable(units: list[WorkUnit]) -> dict[str, list[str]]:
    """Return for each variable the sites that record it too seldom, once for each such gap."""
    sites: dict[str, list[str]] = {}
    for unit in units:
        for gap in unit.site.recording_gaps if unit.site else ():
            site = f"{_site_name(unit)} in some years" if gap.period else _site_name(unit)
            sites.setdefault(gap.variable, []).append(site)
    return sites


def _site_name(unit: WorkUnit) -> str:
    """Return a unit's site, which is its level of the variable that `for_each` names."""
    return str(unit.analyses[0].metadata.level)


def _imputed_variables(analyses: list[AnalysisPlan]) -> str:
    """List the variables that any of the analyses imputes."""
    models = [analysis.imputation for analysis in analyses if analysis.imputation]
    return ", ".join(dict.fromkeys(name for model in models for name in model.variables))


def _describe_dates(days_since_1970: Floats) -> str:
    quantiles = np.quantile(days_since_1970, [0, 0.5, 1])
    first, median, last = np.round(quantiles).astype(np.int64).astype("M8[D]")
    return f"{first} to {last}, median {median}"


def _describe_numbers(values: Floats, number_format: str, unit: str = "") -> str:
    quantiles = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    minimum, lower, median, upper, maximum = (format(value, number_format) for value in quantiles)
    return f"{minimum} to {maximum}{unit}, median {median}, quartiles {lower} and {upper}"


def _describe_levels(column: pd.Series) -> str:
    """Give the share of each level in their order, or of the commonest if there are many."""
    levels = column.cat.categories
    # The code of a missing value is -1.
    missing, *counts = np.bincount(column.cat.codes.to_numpy() + 1, minlength=len(levels) + 1)
    shares = [
        f"{shortened(level)} {_percentage(count, len(column))}"
        for level, count in zip(levels, counts, strict=True)
    ]
    if len(levels) > MAX_LEVELS:
        commonest_first = np.argsort(np.negative(counts), kind="stable")
        shares = [shares[position] for position in commonest_first]
        text = f"{len(levels):,} levels: {join_first_few(shares, MAX_EXAMPLES)}"
    else:
        text = ", ".join(shares) or "no values"
    return f"{text}; {_describe_missing(missing, len(column))}"


def _describe_missing(count: int, total: int) -> str:
    return f"missing {_percentage(count, total)}" if count else "none missing"


def _describe_years(years: Sequence[int]) -> str:
    """List years with each unbroken run as a range, as in "2001 to 2004, 2009"."""
    firsts = [year for year in years if year - 1 not in years]
    lasts = [year for year in years if year + 1 not in years]
    runs = [
        f"{first} to {last}" if first < last else str(first)
        for first, last in zip(firsts, lasts, strict=True)
    ]
    return join_first_few(runs, MAX_LEVELS)


def _percentage(count: int, total: int) -> str:
    """Return a whole percentage, which is 0% only for none and 100% only for all."""
    percent = round(100 * count / total)
    if percent == 0 and count > 0:
        return "<1%"
    if percent == 100 and count < total:
        return ">99%"
    return f"{percent}%"


def _range(counts: Sequence[int]) -> str:
    """Return "least to most", or the one number if all the counts are equal."""
    if min(counts) == max(counts):
        return f"{counts[0]:,}"
    return f"{min(counts):,} to {max(counts):,}"


def _one_decimal(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}"


def _under_one_label(label: str, texts: Sequence[str]) -> Rows:
    """Yield a row for each text. Only the first has the label."""
    for position, text in enumerate(texts):
        yield label if position == 0 else "", text
