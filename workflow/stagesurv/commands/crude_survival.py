"""Survival from all causes by site: the figure that a registry knows by heart."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np
import pandas as pd

from stagesurv.analysis.cohorts import Cohorts
from stagesurv.arrays import Floats, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.commands.terminal import aligned, shortened
from stagesurv.settings.config import Config

YEARS = (1, 5)
MOST_GROUPS, MOST_IN_ONE_COLUMN = 24, 6
Group = tuple[str, Floats, Mask]


def crude_survival_lines(config: Config, kept: pd.DataFrame, cohorts: Cohorts) -> list[str]:
    what, count, groups = _groups(config, kept, cohorts)
    everyone = ("all", kept["follow_up"].to_numpy(), kept["dead"].to_numpy())
    rows = [
        [shortened(name, 20), f"{len(dead):,}", *map(_percent, kaplan_meier(follow_up, dead))]
        for name, follow_up, dead in (everyone, *groups)
    ]
    header = [what, "patients", *(f"{year} year{'s' * (year > 1)}" for year in YEARS)]
    if len(rows) > MOST_IN_ONE_COLUMN:
        half = (len(rows) + 1) // 2
        pairs = zip_longest(rows[:half], rows[half:], fillvalue=[""] * len(header))
        header, rows = [*header, "", *header], [[*left, "", *right] for left, right in pairs]
    largest = f"; the {MOST_GROUPS} largest of {count:,}" * (count > MOST_GROUPS)
    return [f"Crude survival in % (Kaplan-Meier, all causes{largest})", *aligned([header, *rows])]


def kaplan_meier(follow_up: Floats, dead: Mask) -> list[float]:
    """At each of YEARS, in whole days. NaN where the last patient was censored before."""
    ends = [int(year * DAYS_PER_YEAR) for year in YEARS]
    days = np.minimum(np.ceil(follow_up * DAYS_PER_YEAR - 1e-6), ends[-1] + 1).astype(np.intp)
    leaving, dying = (np.bincount(own, minlength=ends[-1] + 2) for own in (days, days[dead]))
    at_risk = np.cumsum(leaving[::-1])[::-1]
    survival = np.cumprod(1 - dying / np.maximum(at_risk, 1))
    return [survival[end] if at_risk[end] or not survival[end] else np.nan for end in ends]


def _groups(
    config: Config, kept: pd.DataFrame, cohorts: Cohorts
) -> tuple[str, int, Iterator[Group]]:
    """What they are, how many, and the largest: the sites, or else the analyses' selections."""
    each = (own.for_each for own in config.analyses.values() if own.for_each)
    for name in ("site", *(own.variable for own in each if not own.has_groups)):
        if name in kept and isinstance(kept[name].dtype, pd.CategoricalDtype):
            counts = kept[name].value_counts(sort=False).loc[lambda own: own > 0]
            levels = counts.index[counts.rank(method="first", ascending=False) <= MOST_GROUPS]
            return str(name), len(counts), _by_level(kept, kept[name], list(levels))
    distinct = {
        own.digest: ((own.standard and own.level) or own.stem, cohorts.patients[unit])
        for unit, own in reversed(cohorts.index.units.items())
        if 0 < len(cohorts.patients[unit]) < len(kept)
    }
    largest = sorted(distinct.values(), key=lambda pair: -len(pair[1]))[:MOST_GROUPS]
    groups = ((stem, own["follow_up"].to_numpy(), own["dead"].to_numpy()) for stem, own in largest)
    return "", len(distinct), groups


def _by_level(kept: pd.DataFrame, column: pd.Series, levels: list[str]) -> Iterator[Group]:
    follow_up, dead = kept["follow_up"].to_numpy(), kept["dead"].to_numpy()
    for level in levels:
        rows = np.flatnonzero(column == level)
        yield level, follow_up[rows], dead[rows]


def _percent(share: float) -> str:
    return "-" if np.isnan(share) else f"{100 * share:.1f}"
