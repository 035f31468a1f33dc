"""One estimator's curves, for the complete records and for each imputation."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np
import pandas as pd

from stagesurv.analysis.plan import Override
from stagesurv.analysis.sensitivity.overrides import apply_override
from stagesurv.cohort.follow_up import Cohort
from stagesurv.cohort.selection import recorded_within
from stagesurv.cohort.standards import Standard, make_standard
from stagesurv.estimation.analysis import Analysis, Filled, Labels, make_analysis
from stagesurv.estimation.estimator import Curve, Estimator, Shared
from stagesurv.estimation.estimators import find_estimator
from stagesurv.imputation.imputation import Imputation, completed
from stagesurv.settings.analyses import AnalysisSettings, OwnStandard


@dataclass(frozen=True)
class Estimates:
    shared: Shared
    records: list[Curve]
    # By a scenario's key, the curves of each imputation.
    imputed: dict[str, list[list[Curve]]] = field(default_factory=dict)


def make_estimator(
    settings: AnalysisSettings,
    name: str,
    cohort: Cohort,
    diagnosed: pd.DataFrame,
    shared: Shared | None = None,
) -> Estimator:
    method = find_estimator(name)
    options = msgspec.convert(settings.estimators[name], method.options_type)
    selected = recorded_within(diagnosed, settings.within)
    return method(make_analysis(cohort, settings, selected), options, shared)


def estimate_imputed(
    estimator: Estimator, imputations: Iterable[Imputation], override: Override | None = None
) -> Iterator[list[Curve]]:
    analysis, patients = estimator.analysis, estimator.analysis.cohort.patients
    for imputation in imputations:
        filled = apply_override(imputation.filled(patients), patients, override)
        if analysis.within and any(own.patients is not None for own in analysis.standards):
            standards = tuple(_of_those_selected(s, analysis, filled) for s in analysis.standards)
            own = replace(analysis, standards=standards)
            yield type(estimator)(own, estimator.options, estimator.shared).estimate(filled)
        else:
            yield estimator.estimate(filled)


def _of_those_selected(standard: Standard, analysis: Analysis, filled: Filled) -> Standard:
    """An internal standard of the patients whom this imputation selects.

    Only those in the window are imputed. If it lacks some of that year's, the recorded stand in.
    """
    if standard.patients is None:
        return standard
    year, patients = int(standard.patients["diagnosis_year"].iloc[0]), analysis.cohort.patients
    of_year = (patients["diagnosis_year"] == year).to_numpy()
    if len(recorded_within(patients[of_year], analysis.within)) < len(standard.patients):
        return standard
    selected = recorded_within(completed(patients, filled)[of_year], analysis.within)
    return make_standard(OwnStandard(diagnosed_in=year, age_groups=standard.cuts), selected)


def stepped_down(
    data_sets: list[list[Curve]],
    shared: Shared,
    estimator_with: Callable[[Shared], Estimator],
    imputations: Callable[[], Iterable[Imputation]],
    override: Override | None = None,
) -> list[list[Curve]]:
    """Where a model failed in any imputation, estimate all of them again with a simpler one."""
    while shared and (failed := _failed_groups(data_sets)):
        if (simpler := estimator_with(shared).simplify(failed)) is None:
            break
        shared = simpler
        data_sets = list(estimate_imputed(estimator_with(shared), imputations(), override))
    return data_sets


def _failed_groups(data_sets: Sequence[Sequence[Curve]]) -> list[Labels]:
    """Groups that have patients, but no estimate at all, in some data set."""
    failed: set[Labels] = set()
    for curves in data_sets:
        answered = {c.labels for c in curves if not c.term and not np.isnan(c.estimate).all()}
        failed |= {c.labels for c in curves if c.n and not c.term} - answered
    return sorted(failed)
