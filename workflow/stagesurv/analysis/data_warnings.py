"""The warnings that an analysis's patients give cause for, before anything is estimated.

`place` is the key of the entry in the config, such as "analyses.survival". Errors and warnings
begin with it.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from stagesurv.analysis.evidence.closing_date import EndOfData, as_date
from stagesurv.analysis.periods import last_year_key
from stagesurv.analysis.plan import WorkUnit
from stagesurv.cohort.standards import make_standard
from stagesurv.errors import listed
from stagesurv.messages import Finding, Message
from stagesurv.messages.analysis import (
    DEATHS_AFTER_LAST_TRACING,
    LAST_PERIOD_OUTSIDE_DATA,
    PATIENTS_BELOW_STANDARD_AGES,
    PATIENTS_OUTSIDE_STANDARD_AGES,
    UNKNOWN_LEVEL_NOT_IMPUTED,
    WINDOW_OUTSIDE_DATA,
)
from stagesurv.reading.stages import is_named_stage, means_unknown
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.registry import Registry

# This share of a standard's weight may fall on patients of other ages without a warning.
MAX_WEIGHT_OUTSIDE_STANDARD = 0.01


def analysis_warnings(
    settings: AnalysisSettings, end_of_data: EndOfData, in_window: pd.DataFrame, place: str
) -> list[Finding]:
    """Return the warnings about the ages, the follow-up and the window of one analysis.

    `end_of_data` is of all its patients, and `in_window` are those who are followed in its window.
    """
    return [
        *_standard_age_warnings(settings, in_window, place),
        *_follow_up_warnings(end_of_data, in_window, settings.horizon),
        *_window_warnings(end_of_data, settings, place),
    ]


def unknown_level_warnings(registry: Registry, units: Iterable[WorkUnit]) -> Iterator[Finding]:
    """Warn of a variable that is to be imputed, but has a level such as "Unknown" in the config."""
    to_impute = {
        name for unit in units for analysis in unit.analyses for name in analysis.settings.to_impute
    }
    for name, variable in registry.variables.items():
        if name not in to_impute:
            continue
        # Reading has already warned of such a level in a variable that is named as a stage.
        if is_named_stage(name):
            continue
        unknown_levels = [level for level in variable.levels if means_unknown(level)]
        if unknown_levels:
            message = UNKNOWN_LEVEL_NOT_IMPUTED(levels=listed(unknown_levels), name=name)
            yield Finding(f"registry.variables.{name}.levels", message)


def _standard_age_warnings(
    settings: AnalysisSettings, patients: pd.DataFrame, place: str
) -> Iterator[Finding]:
    """Warn of each published standard that was not made for the ages of some of the patients."""
    ages = patients["age"].to_numpy(float)
    for name in settings.standards:
        # A published standard is given by its name. The others are the user's, or internal.
        if not isinstance(name, str):
            continue
        standard = make_standard(name, patients)
        if standard.weight_outside(ages) > MAX_WEIGHT_OUTSIDE_STANDARD:
            yield Finding(f"{place}.standards", _outside_standard_message(name, *standard.ages))


def _outside_standard_message(standard: str, youngest: float, oldest: float) -> Message:
    """Return the warning that some patients are not of the ages that a standard was made for.

    Those ages are from `youngest` to `oldest`. The warning has them as the config would, such as
    {from: 15, to: 99}.
    """
    keys = []
    if youngest:
        keys.append(f"from: {youngest:g}")
    if oldest < np.inf:
        keys.append(f"to: {oldest:g}")
    limits = "{" + ", ".join(keys) + "}"
    if oldest < np.inf:
        return PATIENTS_OUTSIDE_STANDARD_AGES(
            standard=standard, youngest=youngest, oldest=oldest, limits=limits
        )
    return PATIENTS_BELOW_STANDARD_AGES(standard=standard, youngest=youngest, limits=limits)


def _follow_up_warnings(
    end_of_data: EndOfData, in_window: pd.DataFrame, horizon: float
) -> Iterator[Finding]:
    """Warn if deaths go on after the last day on which the living were traced.

    Only the deaths `in_window`, up to the `horizon` in years since diagnosis, count.
    """
    at_horizon = np.array([horizon])
    last_day_traced = end_of_data.last_day_traced
    if last_day_traced is not None and end_of_data.late_death_share(in_window, at_horizon)[0]:
        detail = f"That seems to be {as_date(last_day_traced)}."
        yield Finding("registry", DEATHS_AFTER_LAST_TRACING(), detail)


def _window_warnings(
    end_of_data: EndOfData, settings: AnalysisSettings, place: str
) -> Iterator[Finding]:
    """Warn if much of the calendar window lies before or after the data."""
    if not settings.window:
        return
    if end_of_data.share_covered(settings.window) >= Thresholds.default().caution_window_filled:
        return
    first_date, last_date = map(as_date, end_of_data.days_covered)
    detail = f"Diagnoses start on {first_date}, and follow-up ends on {last_date}."
    # The warning names the key of the config that the window comes from.
    for_each = settings.for_each
    if for_each and for_each.period:
        yield Finding(last_year_key(settings, place), LAST_PERIOD_OUTSIDE_DATA(), detail)
    elif for_each and for_each.window:
        yield Finding(f"{place}.for_each.window", WINDOW_OUTSIDE_DATA(), detail)
    else:
        yield Finding(f"{place}.window", WINDOW_OUTSIDE_DATA(), detail)
