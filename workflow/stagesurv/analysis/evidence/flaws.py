"""Add to pooled rows what the flaws of registration mean for each: a possible bias, or a note.

`stagesurv.quality` finds the flaws, and an analysis's plan has those that concern it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stagesurv.analysis.fitted_analysis import FittedAnalysis, with_note
from stagesurv.analysis.periods import period_name
from stagesurv.arrays import Floats, Integers
from stagesurv.cohort.standards import UNSTANDARDISED, Standard, make_standard
from stagesurv.estimation.analysis import make_analysis
from stagesurv.measures import measure_named
from stagesurv.messages.quality import YEARS_NOT_REGISTERED
from stagesurv.quality.bias import BIAS_COLUMN_OF, FollowUpInBands, sets_of_flaws
from stagesurv.quality.flaw_warnings import WITHOUT_LIFE_TABLE, years_lacking
from stagesurv.quality.records import FlawKind
from stagesurv.results import mapped


def possible_biases(rows: pd.DataFrame, fitted: FittedAnalysis, times: Floats) -> dict[str, Floats]:
    """Return the column `uneven_deaths`, and that of the possible bias from each kind of flaw.

    `times` has each row's years since diagnosis. A row that is neither a survival nor a probability
    of death has NaN for its biases.
    """
    measures = rows["measure"]
    is_survival = mapped(measures, lambda name: measure_named(name).is_survival, bool)
    is_of_death = mapped(measures, lambda name: measure_named(name).is_probability_of_death, bool)
    estimates = rows["estimate"].to_numpy(float)
    survival = np.where(is_survival, estimates, 1 - estimates)
    biases = {kind: np.zeros(len(rows)) for kind in BIAS_COLUMN_OF}
    uneven_deaths = np.zeros(len(rows))

    if sets := sets_of_flaws(fitted.plan.flaws):
        for positions, follow_up in _follow_up_of_rows(rows, fitted):
            for (kind, _variable), flaws in sets.items():
                bias = follow_up.bias(kind, flaws, times[positions], survival[positions])
                # Of two views of the same flaws, the one that shows more counts.
                earlier = biases[kind][positions]
                biases[kind][positions] = np.where(np.abs(bias) < np.abs(earlier), earlier, bias)
                if kind is FlawKind.DEATHS:
                    shares = follow_up.uneven_death_share(flaws, times[positions])
                    uneven_deaths[positions] = np.maximum(uneven_deaths[positions], shares)
    biases[FlawKind.LIFE_TABLE][rows["estimator"].isin(WITHOUT_LIFE_TABLE).to_numpy()] = 0

    # If survival is too high, a probability of death is too low. Adding 0 avoids a "-0".
    sign = np.select([is_survival, is_of_death], [1.0, -1.0], np.nan)
    columns = {column: sign * biases[kind] + 0.0 for kind, column in BIAS_COLUMN_OF.items()}
    return {"uneven_deaths": uneven_deaths, **columns}


def _follow_up_of_rows(
    rows: pd.DataFrame, fitted: FittedAnalysis
) -> Iterator[tuple[Integers, FollowUpInBands]]:
    """Yield the positions of each standard's and group's rows, with its complete records."""
    settings = fitted.plan.settings
    groups = make_analysis(fitted.cohort, settings, fitted.diagnosed).complete_record_groups
    standards = [make_standard(entry, fitted.diagnosed) for entry in settings.standards]
    standard_named = {standard.name: standard for standard in standards}
    for key, positions in rows.groupby(["standard", *settings.by]).indices.items():
        name, *levels = key if isinstance(key, tuple) else (key,)
        group = groups.get(tuple(levels))
        if group and len(group.rows):
            # A model's profile stands in the column `standard` too, and has no weights.
            standard = standard_named.get(name, Standard(UNSTANDARDISED))
            yield positions, FollowUpInBands(fitted.cohort, group.rows, standard)


def with_notes_on_absent_years(rows: pd.DataFrame, fitted: FittedAnalysis) -> pd.DataFrame:
    """Note on the rows of a site or a region that it starts or stops within their period."""
    for flaw in fitted.plan.flaws:
        years = years_lacking(flaw, fitted.plan.settings) if flaw.kind is FlawKind.ABSENT else None
        if years:
            is_for_row = (rows[flaw.variable] == flaw.level).to_numpy() if flaw.variable else None
            rows = with_note(rows, YEARS_NOT_REGISTERED(years=period_name(*years)), is_for_row)
    return rows
