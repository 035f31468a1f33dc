"""One estimator's rows: the complete records, and each scenario pooled over its imputations."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import pandas as pd

from stagesurv.analysis.estimating import Estimates, make_estimator, stepped_down
from stagesurv.analysis.linkage import Linkage
from stagesurv.analysis.plan import MAIN, AnalysisPlan, Scenario
from stagesurv.analysis.remarks import with_remarks
from stagesurv.cohort.follow_up import Cohort
from stagesurv.cohort.selection import recorded_within
from stagesurv.estimation.estimator import Curve
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.limits import Limit, limits_of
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
    # Those of the site's one imputation, where the analysis has none of its own.
    shared_limits: list[Limit] | None = None
    # From one data set's curves to those that are pooled.
    to_pool: Callable[[list[Curve]], list[Curve]] = list
    # Of the `diagnosed` and their groups, kept for the unit's other analyses.
    linkages: dict[tuple[str, ...], Linkage] = field(default_factory=dict)

    @property
    def selected(self) -> Cohort:
        """Without those whom only an imputation can select, and those who only inform its model."""
        patients = recorded_within(self.cohort.patients, self.plan.settings.within)
        return Cohort(patients, self.cohort.life_table)

    @cached_property
    def limits(self) -> list[Limit]:
        if self.shared_limits is not None:
            return self.shared_limits
        specification = self.plan.imputation
        return list(limits_of(self.cohort.patients, specification)) if specification else []


def pooled(worked: Worked, estimator: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of all curves, and of all tests: the complete records, then each scenario."""
    settings, imputation = worked.plan.settings, worked.plan.imputation
    scale = imputation.pooling if imputation else "auto"
    rows, tests = [], []
    for missing_data, scenario, data_sets in _data_sets(worked, estimator):
        keys = {"estimator": estimator, "missing_data": missing_data, "scenario": scenario}
        data_sets = [worked.to_pool(list(own)) for own in data_sets]
        curves = pool_curves(data_sets, settings.by, scale, settings.confidence_level)
        rows.append(curves.assign(**keys))
        tested = pool_tests(data_sets)
        tests.append(tested.assign(**keys)[[*keys, *tested]])
    curves, tested = (
        with_remarks(pd.concat(own, ignore_index=True), worked.plan, estimator, worked.limits)
        for own in (rows, tests)
    )
    return curves, tested


def _data_sets(worked: Worked, estimator: str) -> Iterator[tuple[str, str, DataSets]]:
    plan, own = worked.plan, worked.estimates[estimator]
    yield "complete_records", MAIN, [own.records]
    if not (gaps := plan.gaps.get(estimator)):
        return
    if not gaps.imputed:
        # With nothing missing the records are the answer, for programs that read "imputed" rows.
        if not gaps.not_imputed and not plan.unselected:
            for scenario in plan.scenarios or [Scenario()]:
                yield "imputed", scenario.name, [own.records]
        return
    again = partial(make_estimator, plan.settings, estimator, worked.cohort, worked.diagnosed)
    for scenario in plan.scenarios:
        imputations = partial(worked.imputations, scenario.imputations)
        first = own.imputed[scenario.key]
        data_sets = stepped_down(first, own.shared, again, imputations, scenario.override)
        yield "imputed", scenario.name, data_sets
