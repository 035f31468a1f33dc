"""Make the results of one analysis: its judged estimates, its description and its diagnostics."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from stagesurv.analysis.description import describe, describe_imputed
from stagesurv.analysis.evidence.columns import with_evidence, with_recorded_share
from stagesurv.analysis.evidence.rounding import is_whole
from stagesurv.analysis.fitted_analysis import FittedAnalysis, is_hazard_ratio, pooled_rows
from stagesurv.analysis.plan import AnalysisPlan
from stagesurv.analysis.sensitivity.tipping import tipping_points
from stagesurv.columns import (
    ESTIMATE_COLUMNS,
    INTERVAL,
    METHOD_COLUMNS,
    SCOPE_COLUMNS,
    SUPPORT_COLUMNS,
)
from stagesurv.derived.parts import StageWeights, judge_estimates
from stagesurv.estimation.analysis import is_reported
from stagesurv.imputation.diagnostics import diagnose
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.specification import Specification
from stagesurv.measures import measure_named
from stagesurv.metadata import MAIN
from stagesurv.pooling.diagnostics import missing_information
from stagesurv.randomness import random_stream
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.reliability.verdicts import judge
from stagesurv.results import (
    CURVES,
    ESTIMATES,
    HAZARD_RATIOS,
    Results,
    analysis_keys,
    long_table,
    mapped,
    wide_table,
    with_messages_as_text,
    with_new_columns,
)
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.references import with_rates

Tables = dict[str, pd.DataFrame]

# The columns that follow the method in a long table, and say which patients a row is of.
PATIENT_KEYS = ("site", "period", "approach", "group")
# The columns of the table `models`, after its keys.
MODEL_COLUMNS = (
    *("estimate", "se", "lower", "upper", "n", "deaths", "m", "fmi", "note", "scale", "df"),
    *("mc_error", "term", "recorded_patients", "recorded_share", "view"),
)
# The starts of an actuarial table's intervals are rounded, so that 0.3 - 0.1 is 0.2.
START_DECIMALS = 9


def analysis_results(
    fitted: FittedAnalysis, seed: int, cause_checks: Sequence[pd.DataFrame] = ()
) -> Results:
    """Return the results of an analysis outside a multi-site entry.

    `cause_checks` has the rows of each check of imputed causes of death.
    """
    plan, patients = fitted.plan, fitted.cohort.patients
    settings = plan.settings
    keys = analysis_keys(settings, plan.metadata.level, plan.metadata.period)
    tables = estimate_tables(fitted, keys, {variable: variable for variable in settings.by})
    tables["information"] = _missing_information(tables, settings)
    # The saved results list their tables in this order.
    tables["tipping"] = tables.pop("tipping")
    tables["cause_checks"] = stacked(cause_checks)
    tables |= describe(fitted.diagnosed, patients, settings)

    specification = plan.imputation
    # `plan.m` is the number of imputations, which is 0 if nothing is imputed.
    if plan.imputation and plan.m:
        diagnostics, specification = imputation_diagnostics(
            patients, plan.imputation, fitted.imputations(MAIN), seed, plan.name
        )
        tables |= diagnostics
        tables |= describe_imputed(patients, settings, plan.imputation, fitted.imputations(MAIN))

    metadata = plan.metadata.but(
        follow_up=fitted.selected_cohort.follow_up_summary(),
        scenarios=plan.sensitivity.scenarios,
        imputation=specification,
    )
    # Planning put the rates of any reference life table into the settings. They are taken out
    # again, as the user did not write them.
    return Results(plan.name, with_rates(settings, None), metadata, without_empty(tables))


def _missing_information(tables: Tables, settings: AnalysisSettings) -> pd.DataFrame:
    """Return how much of the variance of the estimates and ratios is due to the missing values."""
    rows, ratios = tables[ESTIMATES], tables[HAZARD_RATIOS]
    if len(ratios):
        rows = stacked([rows, ratios[is_reported(ratios, settings) & is_hazard_ratio(ratios)]])
    return missing_information(rows)


def estimate_tables(
    fitted: FittedAnalysis,
    keys: Mapping[str, str],
    group_columns: Mapping[str, str],
    stage_weights: StageWeights | None = None,
    *,
    with_curves: bool = True,
) -> Tables:
    """Return all the tables that come from an analysis's curves. Some may be empty.

    The estimates and the tests are judged by the default thresholds.

    Args:
        fitted: The analysis.
        keys: The site, period, approach and view of its rows.
        group_columns: Each grouping column of the results, with the variable that fills it.
        stage_weights: The weights by which survival is stage-standardised, if it is.
        with_curves: Whether the table of curves is wanted. Without it, few rows need judging.
    """
    settings = fitted.plan.settings
    rows_by_estimator = [pooled_rows(fitted, estimator) for estimator in settings.estimators]
    curve_rows = stacked([curves for curves, _tests in rows_by_estimator])
    test_rows = stacked([tests for _curves, tests in rows_by_estimator])

    columns = [*METHOD_COLUMNS, *settings.by, *ESTIMATE_COLUMNS]
    if curve_rows.empty:
        curve_rows = pd.DataFrame(columns=columns, dtype=object)
        rows = long_table(curve_rows, group_columns, keys)
    else:
        if not with_curves:
            curve_rows = curve_rows[_is_needed_without_curves(curve_rows, fitted.plan)]
        # The columns of the verdicts are made first, so that they get their place in the table.
        rows = with_new_columns(
            with_evidence(curve_rows, fitted), dict.fromkeys(SUPPORT_COLUMNS, "")
        )
        rows = long_table(rows[columns], group_columns, keys)
        rows = judge_estimates(rows, Thresholds.default(), stage_weights)

    # A row with a term is a detail of a model or of an actuarial table.
    has_term = rows["term"] != ""
    term_rows, curves = rows[has_term], rows[~has_term].drop(columns="term")
    # The estimates are the points of the curves at the times that the config lists.
    estimates = curves[is_reported(curves, settings)]
    return {
        ESTIMATES: estimates,
        CURVES: curves[curves["time"].notna()] if with_curves else pd.DataFrame(),
        **_term_tables(term_rows),
        "tests": _judged_tests(test_rows),
        "tipping": tipping_points(curve_rows[~has_term], fitted.plan.sensitivity),
    }


def _is_needed_without_curves(rows: pd.DataFrame, plan: AnalysisPlan) -> pd.Series:
    """Return which pooled rows the tables other than the curves show, or take evidence from."""
    times = rows["time"]
    # The evidence has the rises between whole years, and a model's fit at the last time.
    is_evidence = is_whole(times.to_numpy(float)) | (times == times.max())
    has_conclusion = times.isin([conclusion.time for _, conclusion in plan.sensitivity.conclusions])
    return is_reported(rows, plan.settings) | (rows["term"] != "") | is_evidence | has_conclusion


def _term_tables(rows: pd.DataFrame) -> Tables:
    """Share out the rows that have a term among the tables of models, ratios and intervals."""
    if rows.empty:
        return dict.fromkeys(("models", HAZARD_RATIOS, "intervals"), pd.DataFrame())
    is_test = mapped(rows["measure"], lambda name: measure_named(name).tests_proportionality, bool)
    is_ratio_or_test = is_hazard_ratio(rows) | is_test
    is_interval = (rows["term"] == INTERVAL) & ~is_ratio_or_test
    is_model_detail = ~is_ratio_or_test & ~is_interval
    return {
        "models": rows.loc[is_model_detail, [*METHOD_COLUMNS, *PATIENT_KEYS, *MODEL_COLUMNS]],
        HAZARD_RATIOS: rows[is_ratio_or_test],
        "intervals": interval_table(rows[is_interval], PATIENT_KEYS),
    }


def interval_table(rows: pd.DataFrame, group_keys: Sequence[str]) -> pd.DataFrame:
    """Return actuarial tables with one row for each interval.

    A row has the cumulative survival at the interval's end, and a column for each other measure.

    Args:
        rows: Pooled rows whose term is INTERVAL. Those of a notebook have no column `estimator`.
        group_keys: The columns, besides the method, that tell one actuarial table from another.
    """
    if rows.empty:
        return pd.DataFrame()
    # Without that column the rows are one group, as they all have the same term.
    estimators = rows["estimator"] if "estimator" in rows else rows["term"]
    tables = []
    for _estimator, estimator_rows in rows.groupby(estimators, sort=False):
        # Every measure has the same groups and times, in the same order. Survival comes last.
        *other_measures, (survival_name, survival_rows) = estimator_rows.groupby(
            "measure", sort=False
        )
        keys = [key for key in (*METHOD_COLUMNS, *group_keys) if key in survival_rows]
        # A row's time is the end of its interval, and all the intervals are equally long.
        interval_length = survival_rows["time"].min()
        table = survival_rows[keys].assign(
            measure=measure_named(survival_name).base_name,
            start=(survival_rows["time"] - interval_length).round(START_DECIMALS),
            time=survival_rows["time"],
            **{name: measure_rows["estimate"].to_numpy() for name, measure_rows in other_measures},
        )
        tables.append(table.join(survival_rows.drop(columns=[*keys, "time", "term"])))
    return pd.concat(tables, ignore_index=True)


def _judged_tests(tests: pd.DataFrame) -> pd.DataFrame:
    """Return pooled rows of tests with their evidence and their verdicts."""
    if tests.empty:
        return tests
    # An imputed test is matched with the complete records' test of the same variable.
    tests = with_recorded_share(tests, ["estimator", "variable"])
    # A test without a statistic is withheld, as a row without an estimate is.
    return judge(tests.assign(estimate=tests["chi2"]), Thresholds.default()).drop(
        columns="estimate"
    )


def judged_rows_as_text(rows: pd.DataFrame, fitted: FittedAnalysis) -> pd.DataFrame:
    """Return pooled rows of curves for a notebook: with evidence and verdicts, and as plain text.

    The rows keep their columns, which include one for each grouping variable.
    """
    settings = fitted.plan.settings
    group_columns = {variable: variable for variable in settings.by}
    rows = with_evidence(rows, fitted)
    # Only a long table can be judged, so the rows get the fixed keys for that step.
    table = long_table(rows, group_columns, analysis_keys(settings, None, None))
    table = judge_estimates(table, Thresholds.default()).drop(columns=list(SCOPE_COLUMNS))
    return wide_table(table, group_columns)[[*rows, *SUPPORT_COLUMNS]]


def judged_tests_as_text(tests: pd.DataFrame) -> pd.DataFrame:
    """Return pooled rows of tests for a notebook: with evidence and verdicts, and as plain text."""
    return with_messages_as_text(_judged_tests(tests))


def imputation_diagnostics(
    patients: pd.DataFrame,
    specification: Specification,
    imputations: Iterable[Imputation],
    seed: int,
    name: str,
) -> tuple[Tables, Specification]:
    """Return the diagnostic tables of an imputation, and its model with the notes from all draws.

    The seed and the `name` of the analysis or the site set the diagnostics' random stream.
    """
    rng = random_stream(seed, name, "diagnostics")
    tables, notes = diagnose(patients, specification, imputations, rng)
    named_tables = {f"imputation_{kind}": table for kind, table in tables.items()}
    return named_tables, specification.but(notes=notes)


def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return some tables one below the other. An empty one has no say in the columns or types."""
    with_rows = [table for table in tables if len(table)]
    return pd.concat(with_rows, ignore_index=True) if with_rows else pd.DataFrame()


def without_empty(tables: Tables) -> Tables:
    """Return the tables that have rows, and the estimates even if they have none."""
    return {name: table for name, table in tables.items() if len(table) or name == ESTIMATES}
