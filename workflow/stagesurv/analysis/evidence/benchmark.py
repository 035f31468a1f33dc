"""Compare a model's net survival with that of the benchmark estimator, Pohar Perme.

Pohar Perme assumes less than any model. A model that is far from it does not fit the patients.
"""

from collections.abc import Sequence
from itertools import islice

import pandas as pd

from stagesurv.analysis.estimating import estimate_imputed, make_estimator
from stagesurv.analysis.evidence.rounding import WHOLE_YEARS, with_rises_between_whole_years
from stagesurv.analysis.fitted_analysis import FittedAnalysis
from stagesurv.cohort.standards import StandardKind, describe_standard
from stagesurv.columns import COMPLETE_RECORDS, IMPUTED
from stagesurv.estimation.estimators import find_estimator
from stagesurv.estimation.non_parametric import NonParametric
from stagesurv.estimation.versions import stack_versions
from stagesurv.measures import NET_SURVIVAL, measure_named
from stagesurv.metadata import MAIN
from stagesurv.pooling.curves import pool_curves
from stagesurv.results import mapped
from stagesurv.subgroups import ALL_PATIENTS

BENCHMARK_ESTIMATOR = "pohar_perme"
# This many are enough for estimates that only check a model.
BENCHMARK_IMPUTATIONS = 10
# With fewer effectively at risk, Pohar Perme is too unstable to check anything.
MIN_EFFECTIVELY_AT_RISK = 10
# What these columns of Pohar Perme show about the patients holds for a model of them too.
INHERITED_COLUMNS = ["uninformed_weight", "rise", "rise_z"]


def with_benchmark_evidence(
    rows: pd.DataFrame, fitted: FittedAnalysis, resolution: float | None
) -> pd.DataFrame:
    """Fill in `model_gap`, `model_gap_se` and the INHERITED_COLUMNS for the estimates of models.

    `model_gap` is a model's net survival minus Pohar Perme's, and `model_gap_se` is the standard
    error of the latter. `resolution` is 1 if follow-up is in completed years, 1/12 if it is in
    completed months, and else None.
    """
    model_estimators = [
        name for name in rows["estimator"].unique() if _is_model_of_net_survival(name)
    ]
    if not model_estimators:
        return rows
    by = fitted.plan.settings.by
    benchmark = _benchmark_rows(rows, fitted)
    if resolution == WHOLE_YEARS:
        benchmark = with_rises_between_whole_years(benchmark, by)
    # A row with a `term` is a detail of the model, and a row with a `versus` is a difference.
    is_estimate = (rows["term"] == "") & (rows["versus"] == ALL_PATIENTS)
    model_rows = rows[rows["estimator"].isin(model_estimators) & is_estimate]
    evidence = _compare(model_rows, benchmark, by)
    rows = rows.copy()
    rows.loc[model_rows.index, list(evidence)] = evidence.to_numpy()
    return rows


def matching_rows(rows: pd.DataFrame, table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Return for each row the first row of `table` that has the same keys, or missing values."""
    return rows[list(keys)].merge(table.drop_duplicates(keys), how="left").set_axis(rows.index)


def _is_model_of_net_survival(estimator: str) -> bool:
    estimator_type = find_estimator(estimator)
    gives_net_survival = estimator_type.survival_measure == NET_SURVIVAL.name
    return gives_net_survival and not issubclass(estimator_type, NonParametric)


def _benchmark_rows(rows: pd.DataFrame, fitted: FittedAnalysis) -> pd.DataFrame:
    """Return Pohar Perme's rows of the main scenario. If `rows` lack them, estimate them."""
    existing_rows = rows[(rows["estimator"] == BENCHMARK_ESTIMATOR) & (rows["scenario"] == MAIN)]
    if len(existing_rows):
        return existing_rows
    settings = fitted.plan.settings.but(estimators={BENCHMARK_ESTIMATOR: {}}, differences={})
    estimator = make_estimator(settings, BENCHMARK_ESTIMATOR, fitted.cohort, fitted.diagnosed)
    # An empty mapping of imputed columns stands for the complete records. Their curves also serve
    # as the imputed ones if there are no imputations, that is if `plan.m` is 0.
    complete_records = stack_versions([estimator.estimate({})])
    imputed_curves = complete_records
    if fitted.plan.m:
        imputations = islice(fitted.imputations(MAIN), BENCHMARK_IMPUTATIONS)
        imputed_curves = stack_versions(estimate_imputed(estimator, imputations))
    return pd.concat(
        [
            pool_curves(complete_records, settings.by).assign(missing_data=COMPLETE_RECORDS),
            pool_curves(imputed_curves, settings.by).assign(missing_data=IMPUTED),
        ]
    )


def _compare(model_rows: pd.DataFrame, benchmark: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return the evidence from the benchmark for each row of the models.

    Only net survival in the main scenario is compared. A model's other measures and its other
    scenarios are taken to be as sound as that.
    """
    keys = ["missing_data", "measure", "standard", *by, "time"]
    is_net_survival = mapped(
        model_rows["measure"], lambda name: measure_named(name).base_name == NET_SURVIVAL.name, bool
    )
    net_survival = model_rows[is_net_survival & (model_rows["scenario"] == MAIN)]
    columns = [*keys, "estimate", "se", "effective_at_risk", *INHERITED_COLUMNS]
    matched_benchmark = matching_rows(net_survival, benchmark[columns], keys)
    is_stable = (matched_benchmark["effective_at_risk"] >= MIN_EFFECTIVELY_AT_RISK) & (
        matched_benchmark["se"] > 0
    )
    evidence = matched_benchmark[[*keys, *INHERITED_COLUMNS]].assign(
        estimator=net_survival["estimator"],
        model_gap=(net_survival["estimate"] - matched_benchmark["estimate"]).where(is_stable),
        model_gap_se=matched_benchmark["se"].where(is_stable),
    )

    # Each row of a model now takes the evidence of a row of net survival. A profile, which is a
    # prediction for one kind of patient, has no counterpart in Pohar Perme, and takes that of the
    # first standard. A value without a time takes that of the last time.
    standards = model_rows["standard"]
    is_profile = mapped(
        standards, lambda name: describe_standard(name).kind is StandardKind.PROFILE, bool
    )
    lookup_rows = model_rows.assign(
        measure=model_rows["measure"].where(is_net_survival, NET_SURVIVAL.name),
        standard=standards.mask(is_profile, standards.iloc[0]),
        time=model_rows["time"].fillna(net_survival["time"].max()),
    )
    keys = ["estimator", *keys]
    return matching_rows(lookup_rows, evidence, keys).drop(columns=keys)
