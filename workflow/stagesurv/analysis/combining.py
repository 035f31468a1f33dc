"""One estimator's rows: the complete records, and each scenario pooled over its imputations."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd

from stagesurv.analysis.estimating import Estimates, make_estimator, stepped_down
from stagesurv.analysis.plan import MAIN, AnalysisPlan
from stagesurv.cohort.follow_up import Cohort
from stagesurv.imputation.imputation import Imputation
from stagesurv.pooling.curves import DataSets, pool_curves, pool_tests


@dataclass(frozen=True)
class Worked:
    """All that was worked out for one analysis, whether by jobs or in one process."""

    plan: AnalysisPlan
    diagnosed: pd.DataFrame
    cohort: Cohort
    estimates: Mapping[str, Estimates]
    # From a scenario's key to its imputations.
    imputations: Callable[[str], Iterable[Imputation]]


def pooled(worked: Worked, estimator: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of all curves, and of all tests: the complete records, then each scenario."""
    settings, imputation = worked.plan.settings, worked.plan.imputation
    scale = imputation.pooling if imputation else "auto"
    rows, tests = [], []
    for missing_data, scenario, data_sets in _data_sets(worked, estimator):
        keys = {"estimator": estimator, "missing_data": missing_data, "scenario": scenario}
        curves = pool_curves(data_sets, settings.by, scale, settings.confidence_level)
        rows.append(curves.assign(**keys))
        tested = pool_tests(data_sets)
        tests.append(tested.assign(**keys)[[*keys, *tested]])
    return pd.concat(rows, ignore_index=True), pd.concat(tests, ignore_index=True)


def _data_sets(worked: Worked, estimator: str) -> Iterator[tuple[str, str, DataSets]]:
    plan, own = worked.plan, worked.estimates[estimator]
    yield "complete_records", MAIN, [own.records]
    if plan.imputation and not plan.m:
        # Imputation was asked for and nothing is missing: every imputation is the data as it is.
        yield "imputed", MAIN, [own.records] * plan.imputation.m
    again = partial(make_estimator, plan.settings, estimator, worked.cohort, worked.diagnosed)
    for scenario in plan.scenarios:
        imputations = partial(worked.imputations, scenario.imputations)
        first = own.imputed[scenario.key]
        data_sets = stepped_down(first, own.shared, again, imputations, scenario.override)
        yield "imputed", scenario.name, data_sets
