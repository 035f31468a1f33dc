"""The evidence on pooled rows that comes from outside their own curves, and then the verdict."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from stagesurv.analysis.closing import Closing
from stagesurv.analysis.combining import Worked
from stagesurv.analysis.estimating import estimate_imputed, make_estimator
from stagesurv.analysis.group_evidence import left_out, rounding_errors, uneven_deaths
from stagesurv.analysis.plan import MAIN
from stagesurv.analysis.rounding import rounding_of, with_yearly_rises
from stagesurv.analysis.term_evidence import with_term_evidence
from stagesurv.cohort.standards import make_standard
from stagesurv.columns import KEY_COLUMNS
from stagesurv.estimation.analysis import make_analysis
from stagesurv.estimation.estimators import find_estimator
from stagesurv.estimation.non_parametric import NonParametric
from stagesurv.pooling.curves import pool_curves
from stagesurv.publication.support import judge
from stagesurv.publication.thresholds import Thresholds

YARDSTICK, NET = "pohar_perme", "net_survival"
# Enough for a yardstick that only checks a model.
YARDSTICK_IMPUTATIONS = 10
# Pohar Perme is no yardstick with fewer than this many effectively at risk.
LEAST_EFFECTIVE = 10
# What Pohar Perme shows about the patients holds for a model of them too.
INHERITED = ["uninformed_weight", "rise", "rise_z"]


def supported(rows: pd.DataFrame, worked: Worked) -> pd.DataFrame:
    """Pooled rows with the remaining evidence, and the verdict of the default thresholds."""
    settings, closing = worked.plan.settings, Closing(worked.diagnosed)
    times = rows["time"].fillna(settings.horizon).to_numpy(float)
    width, curve = rounding_of(worked.diagnosed), [*KEY_COLUMNS, *settings.by]
    rows = with_yearly_rises(rows, curve) if width == 1 else rows
    keys = ["estimator", "measure", "standard", *settings.by, "term", "versus"]
    rows = _with_recorded(rows, keys).assign(
        recorded_at_risk=_recorded_at_risk(rows, [*keys, "time"]),
        left_out=left_out(rows, worked),
        uneven_deaths=uneven_deaths(rows, worked, times),
        rounding_error=rounding_errors(rows, worked, times, width),
        outside_standard=_outside_standard(rows, worked),
        late_deaths=closing.late_deaths(worked.cohort.patients, times),
        window_filled=closing.window_filled(settings.window),
        model_gap=np.nan,
        model_gap_se=np.nan,
    )
    rows = with_term_evidence(rows, worked, width)
    if models := [name for name in rows["estimator"].unique() if _is_model(name)]:
        own = rows[rows["estimator"].isin(models) & (rows["term"] == "") & (rows["versus"] == "")]
        yardstick = _yardstick(rows, worked)
        yardstick = with_yearly_rises(yardstick, curve) if width == 1 else yardstick
        found = _beside_yardstick(own, yardstick, settings.by)
        rows.loc[own.index, list(found)] = found.to_numpy()
    return judge(rows, settings.by, Thresholds.default())


def supported_tests(tests: pd.DataFrame) -> pd.DataFrame:
    if tests.empty:
        return tests
    own = _with_recorded(tests, ["estimator", "variable"]).assign(estimate=tests["chi2"])
    return judge(own, (), Thresholds.default()).drop(columns="estimate")


def _looked_up(rows: pd.DataFrame, table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """For each row, the first of `table` with the same keys."""
    return rows[list(keys)].merge(table.drop_duplicates(keys), how="left").set_axis(rows.index)


def _with_recorded(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    imputed = rows["missing_data"] == "imputed"
    if not imputed.any():
        return rows.assign(recorded_patients=np.nan, recorded_share=np.nan)
    recorded = _looked_up(rows, rows.loc[~imputed, [*keys, "n", "deaths"]], keys)
    share = recorded["n"] / rows["n"]
    # Only the dead can lack a cause.
    by_cause = rows["estimator"].isin(["cause_specific", "cox"])
    share = np.fmin(share, (recorded["deaths"] / rows["deaths"]).where(by_cause))
    return rows.assign(
        recorded_patients=recorded["n"].where(imputed), recorded_share=share.where(imputed)
    )


def _recorded_at_risk(rows: pd.DataFrame, keys: list[str]) -> pd.Series | float:
    """Where only recent patients have a value recorded, later years rest on imputation alone."""
    imputed = rows["missing_data"] == "imputed"
    if not imputed.any():
        return np.nan
    recorded = _looked_up(rows, rows.loc[~imputed, [*keys, "at_risk"]], keys)["at_risk"]
    return (recorded / rows["at_risk"]).where(imputed)


def _outside_standard(rows: pd.DataFrame, worked: Worked) -> pd.Series | float:
    """By each group's complete records."""
    settings, cohort = worked.plan.settings, worked.cohort
    published = [
        make_standard(s, worked.diagnosed) for s in settings.standards if isinstance(s, str)
    ]
    if not any(standard.weight_outside(cohort.age) for standard in published):
        return 0.0
    groups = make_analysis(cohort, settings, worked.diagnosed).recorded_groups
    shares = [
        (standard.name, *labels, standard.weight_outside(cohort.age[group.rows]))
        for standard in published
        for labels, group in groups.items()
    ]
    keys = ["standard", *settings.by]
    table = pd.DataFrame(shares, columns=[*keys, "outside_standard"])
    return _looked_up(rows, table, keys)["outside_standard"].fillna(0.0)


def _is_model(estimator: str) -> bool:
    method = find_estimator(estimator)
    return method.survival_measure == NET and not issubclass(method, NonParametric)


def _yardstick(rows: pd.DataFrame, worked: Worked) -> pd.DataFrame:
    """Pohar Perme's rows of the main scenario, whether the config asked for them or not."""
    asked = rows[(rows["estimator"] == YARDSTICK) & (rows["scenario"] == MAIN)]
    if len(asked):
        return asked
    settings = worked.plan.settings.but(estimators={YARDSTICK: {}}, differences={})
    estimator = make_estimator(settings, YARDSTICK, worked.cohort, worked.diagnosed)
    records = imputed = [estimator.estimate({})]
    if worked.plan.m:
        some = islice(worked.imputations(MAIN), YARDSTICK_IMPUTATIONS)
        imputed = list(estimate_imputed(estimator, some))
    kinds = {"complete_records": records, "imputed": imputed}
    return pd.concat(
        pool_curves(own, settings.by).assign(missing_data=k) for k, own in kinds.items()
    )


def _beside_yardstick(
    own: pd.DataFrame, yardstick: pd.DataFrame, by: Sequence[str]
) -> pd.DataFrame:
    """A model's other measures, and its other scenarios, are as sound as its net survival."""
    keys = ["missing_data", "measure", "standard", *by, "time"]
    is_net = own["measure"].str.startswith(NET)
    net = own[is_net & (own["scenario"] == MAIN)]
    columns = [*keys, "estimate", "se", "effective_at_risk", *INHERITED]
    beside = _looked_up(net, yardstick[columns], keys)
    usable = (beside["effective_at_risk"] >= LEAST_EFFECTIVE) & (beside["se"] > 0)
    found = beside[[*keys, *INHERITED]].assign(
        estimator=net["estimator"],
        model_gap=(net["estimate"] - beside["estimate"]).where(usable),
        model_gap_se=beside["se"].where(usable),
    )
    # A profile has no counterpart in Pohar Perme, so it is judged with the first standard.
    is_profile = own["standard"].str.startswith("profile_")
    wanted = own.assign(
        measure=own["measure"].where(is_net, NET),
        standard=own["standard"].mask(is_profile, own["standard"].iloc[0]),
        time=own["time"].fillna(net["time"].max()),
    )
    return _looked_up(wanted, found, ["estimator", *keys]).drop(columns=["estimator", *keys])
