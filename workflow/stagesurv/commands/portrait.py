"""What was read, on about one screen, so that a misread file looks wrong at once."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stagesurv.analysis.cohorts import Cohorts
from stagesurv.analysis.plan import AnalysisPlan, Plan
from stagesurv.arrays import Floats
from stagesurv.cohort.selection import CHANGED, EXCLUDED, Ingested
from stagesurv.cohort.summary import Summary
from stagesurv.columns import DAYS_PER_YEAR, PATIENT_COLUMNS
from stagesurv.commands.crude_survival import crude_survival_lines
from stagesurv.commands.terminal import first_few, labelled, shortened, wrapped
from stagesurv.settings.config import Config
from stagesurv.settings.registry import Status

MOST_LEVELS, MOST_ROWS, MOST_ENTRIES = 8, 5, 12
Rows = Iterator[tuple[str, str]]


def portrait(config: Config, ingested: Ingested, cohorts: Cohorts, plan: Plan) -> list[str]:
    cases, summary = ingested.cases, ingested.summary
    is_kept = cases[EXCLUDED].to_numpy() < 0
    kept = cases if is_kept.all() else cases[is_kept]
    rows = [
        *_times(kept),
        *_outcomes(kept, config.registry.status),
        *_variables(kept),
        *_remainders(summary),
        *_exclusions(ingested, kept),
    ]
    return [
        f"Cases: {summary.rows:,} rows read, {len(kept):,} kept",
        *labelled(rows),
        "Life table",
        *labelled(list(_life_table(summary))),
        *crude_survival_lines(config, kept, cohorts),
        f"Analyses: {len(plan.published):,}",
        *labelled(list(_analyses(plan))),
        *(line for note in summary.notes[: 2 * MOST_ROWS] for line in wrapped("Note: ", note)),
        *(["... and more notes, which the report lists."] * (len(summary.notes) > 2 * MOST_ROWS)),
    ]


def _times(kept: pd.DataFrame) -> Rows:
    diagnosed = kept["diagnosis_date"].to_numpy("M8[D]").astype(float)
    follow_up, dead = kept["follow_up"].to_numpy(), kept["dead"].to_numpy()
    ends = diagnosed + follow_up * DAYS_PER_YEAR
    yield "diagnosed", _dates(diagnosed)
    for label, rows in (("died", dead), ("last seen alive", ~dead)):
        if rows.any():
            yield label, _dates(ends[rows])
    yield "age", _spread(kept["age"].to_numpy(), ".1f", " years")
    yield "follow-up", _spread(follow_up, ".2f", " years")


def _dates(days: Floats) -> str:
    first, middle, last = np.round(np.quantile(days, [0, 0.5, 1])).astype(np.int64).astype("M8[D]")
    return f"{first} to {last}, median {middle}"


def _spread(values: Floats, form: str, unit: str = "") -> str:
    least, low, middle, high, most = (
        format(own, form) for own in np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    )
    return f"{least} to {most}{unit}, median {middle}, quartiles {low} and {high}"


def _outcomes(kept: pd.DataFrame, status: Status) -> Rows:
    dead = kept["dead"].to_numpy()
    for label, rows, codes in (("dead", dead, status.dead), ("alive", ~dead, status.alive)):
        count, listed = int(rows.sum()), [repr(shortened(str(c))) for c in codes or ()]
        yield label, f"{count:,} ({_share(count, len(kept))}), coded {first_few(listed, 6)}"
    if "cause" in kept and dead.any():
        yield "cause of death", _levels(kept["cause"][dead])


def _variables(kept: pd.DataFrame) -> Rows:
    for name in ("sex", *kept.columns.drop([*PATIENT_COLUMNS, EXCLUDED, CHANGED], errors="ignore")):
        column = kept[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            yield name, _levels(column)
        else:
            known = column.dropna().to_numpy(float)
            spread = _spread(known, ".4g") if len(known) else "no values"
            yield name, spread + _missing(len(column) - len(known), len(column))


def _levels(column: pd.Series) -> str:
    """In their order; of many, the commonest."""
    levels = column.cat.categories
    missing, *counts = np.bincount(column.cat.codes.to_numpy() + 1, minlength=len(levels) + 1)
    pairs, start = list(zip(levels, counts, strict=True)), ""
    if len(pairs) > MOST_LEVELS:
        pairs, start = sorted(pairs, key=lambda pair: -pair[1]), f"{len(pairs):,} levels: "
    shown = [f"{shortened(level)} {_share(count, len(column))}" for level, count in pairs]
    listed = first_few(shown, MOST_ROWS if start else MOST_LEVELS) or "no values"
    return start + listed + _missing(missing, len(column))


def _missing(count: int, total: int) -> str:
    return f"; missing {_share(count, total)}" if count else "; none missing"


def _share(count: int, total: int) -> str:
    """Never 0% for some, nor 100% for most."""
    percent = round(100 * count / total)
    if 0 < count < total and percent in (0, 100):
        return ">99%" if percent else "<1%"
    return f"{percent}%"


def _remainders(summary: Summary) -> Rows:
    for key, values in summary.remainders.items():
        commonest = sorted(values, key=lambda pair: -pair[1])
        if shown := [f"{shortened(value)!r} ({count:,})" for value, count in commonest]:
            yield "all the rest", f"{key} took {first_few(shown, MOST_LEVELS)}"


def _exclusions(ingested: Ingested, kept: pd.DataFrame) -> Rows:
    summary, bits = ingested.summary, kept[CHANGED].to_numpy()
    reasons = ingested.cases[EXCLUDED].to_numpy() + 1
    excluded = np.bincount(reasons, minlength=len(summary.excluded) + 1)[1:]
    changed = [np.count_nonzero(bits >> bit & 1) for bit in range(len(summary.changed))]
    for label, names, counts in (
        ("excluded", summary.excluded, excluded),
        ("changed", summary.changed, changed),
    ):
        if shown := [f"{n:,} {name}" for name, n in zip(names, counts, strict=True) if n]:
            yield label, "; ".join(shown)
    if count := len(ingested.set_aside):
        first = ingested.set_aside.head(MOST_ROWS).itertuples()
        places = "; ".join(f"{own.file}, row {own.row}" for own in first)
        yield "set aside", places + f" and {count - MOST_ROWS:,} more" * (count > MOST_ROWS)


def _life_table(summary: Summary) -> Rows:
    span = summary.life_table
    covers = (
        f"ages {span.first_age} to {span.last_age}, years {span.first_year} to {span.last_year}"
    )
    yield "covers", f"{covers}, for {first_few(span.strata, 4, '; ') or 'everyone'}"
    if span.filled_years:
        yield "filled in", f"{_runs(span.filled_years)}, from earlier years"
    if unused := [first_few(span.unused_strata, 4, "; "), _runs(span.unused_years)]:
        yield from [("not used", "; ".join(filter(None, unused)))] * any(unused)
    for number, fit in enumerate(summary.counts_fit[:MOST_LEVELS]):
        text = f"{fit.stratum}: {fit.deaths:,.0f} deaths, {fit.parameters} parameters"
        yield "" if number else "smoothed", f"{text}, {fit.misfit:.1%} off beyond chance"
    for number, row in enumerate(summary.life_expectancy):
        birth, old = ("-" if row[k] is None else f"{row[k]:.1f}" for k in ("at_birth", "at_65"))
        text = f"{row['group']} in {row['year']}: {birth} years at birth, {old} at 65"
        yield "" if number else "life expectancy", text


def _runs(years: Sequence[int]) -> str:
    starts = [year for year in years if year - 1 not in years]
    ends = [year for year in years if year + 1 not in years]
    runs = [f"{a} to {b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True)]
    return first_few(runs, MOST_LEVELS)


def _analyses(plan: Plan) -> Rows:
    """One row for each entry of the config, however many analyses it makes."""
    entries: dict[str, list[AnalysisPlan]] = {}
    for about in plan.analyses.values():
        entries.setdefault(about.facts["entry"], []).append(about)
    for entry, own in list(entries.items())[:MOST_ENTRIES]:
        if entry in plan.gathered:
            yield from _gathered(entry, plan)
            continue
        patients = f"{_range([about.facts['in_window'] for about in own])} patients"
        text = f"{len(own):,} analyses of {patients}" if len(own) > 1 else patients
        if imputed := [(a, a.imputation) for a in own if a.imputation and a.m]:
            names = dict.fromkeys(name for _, how in imputed for name in how.variables)
            shares = [round(100 * how.incomplete / a.facts["in_window"]) for a, how in imputed]
            text += f"; {', '.join(names)} imputed {_range([a.m for a, _ in imputed])} times"
            text += f" ({_range(shares)}% incomplete)"
        yield entry, text
    if len(entries) > MOST_ENTRIES:
        yield "...", f"and {len(entries) - MOST_ENTRIES:,} more entries"
    if left_out := [f"{own.what} ({own.patients:,} patients)" for own in plan.skipped]:
        yield "left out", first_few(left_out, MOST_ROWS, "; ")


def _gathered(entry: str, plan: Plan) -> Rows:
    gathered = plan.gathered[entry]
    sites = {
        plan.units[name].analyses[0].facts["level"]: plan.units[name] for name in gathered.units
    }
    sizes = _range([own.site.patients for own in sites.values() if own.site])
    yield entry, f"{len(sites):,} site{'s' * (len(sites) > 1)} of {sizes} patients"
    periods: dict[str, list[str]] = {}
    for slot in gathered.slots:
        periods.setdefault(slot.period, []).append(slot.approach)
    yield "  periods", first_few([f"{k} {' and '.join(v)}" for k, v in periods.items()], MOST_ROWS)
    standards: dict[str, list[str]] = {}
    for site, unit in sites.items():
        standards.setdefault(unit.analyses[0].facts["group"]["standard"], []).append(site)
    for standard, own in standards.items():
        if standard:
            yield f"  {standard}", first_few(own, MOST_ROWS)
    if imputed := [own for unit in sites.values() for own in unit.analyses if own.m]:
        names = dict.fromkeys(
            name for own in imputed if own.imputation for name in own.imputation.variables
        )
        yield "  imputed", f"{', '.join(names)}, {_range([own.m for own in imputed])} times a site"
    lacking: dict[str, dict[str, None]] = {}
    for site, unit in sites.items():
        for gap in unit.site.unrecorded if unit.site else ():
            lacking.setdefault(gap.variable, {})[f"{site}{' in some years' * bool(gap.period)}"] = (
                None
            )
    for variable, where in lacking.items():
        yield f"  too little {variable}", first_few(list(where), MOST_ROWS)


def _range(counts: Sequence[int]) -> str:
    return " to ".join(f"{count:,}" for count in dict.fromkeys((min(counts), max(counts))))
