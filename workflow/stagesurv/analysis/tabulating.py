"""Gather one analysis's pooled rows, descriptions and diagnostics into its tables."""

from collections.abc import Iterable, Sequence

import pandas as pd

from stagesurv.analysis.combining import Worked, pooled
from stagesurv.analysis.description import describe, describe_imputed
from stagesurv.analysis.evidence import supported, supported_tests
from stagesurv.analysis.model_tables import model_tables
from stagesurv.analysis.plan import MAIN
from stagesurv.analysis.sensitivity.tipping import tipping_points
from stagesurv.columns import ESTIMATE_COLUMNS, KEY_COLUMNS
from stagesurv.estimation.curve_times import is_reported
from stagesurv.imputation.diagnostics import diagnose
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.specification import Specification
from stagesurv.pooling.information import missing_information
from stagesurv.randomness import random_stream
from stagesurv.results import ESTIMATES, AnalysisResults
from stagesurv.settings.base import as_data, as_written
from stagesurv.settings.references import with_rates


def tabulate(
    worked: Worked, seed: int, cause_checks: Sequence[pd.DataFrame] = ()
) -> AnalysisResults:
    plan, settings, patients = worked.plan, worked.plan.settings, worked.cohort.patients
    tables = estimate_tables(worked) | {"cause_checks": stacked(cause_checks)}
    tables |= describe(worked.diagnosed, patients, settings)
    specification = plan.imputation
    if plan.imputation and plan.m:
        diagnostics, specification = diagnosed_imputation(
            patients, plan.imputation, worked.imputations(MAIN), seed, plan.name
        )
        tables |= diagnostics
        tables |= describe_imputed(patients, settings, plan.imputation, worked.imputations(MAIN))
    facts = plan.facts | worked.selected.facts() | {"horizon": settings.horizon}
    facts |= as_data({"scenarios": plan.sensitivity.scenarios, "imputation": specification})
    filled = {name: table for name, table in tables.items() if len(table) or name == ESTIMATES}
    return AnalysisResults(plan.name, as_written(with_rates(settings, None)), facts, filled)


def estimate_tables(worked: Worked) -> dict[str, pd.DataFrame]:
    plan, settings = worked.plan, worked.plan.settings
    curves, tests = zip(*(pooled(worked, name) for name in settings.estimators), strict=True)
    columns, rows = [*KEY_COLUMNS, *settings.by, *ESTIMATE_COLUMNS], stacked(curves)
    rows = (
        supported(rows, worked)[columns]
        if len(rows)
        else pd.DataFrame(columns=columns, dtype=object)
    )
    details, plain = rows[rows["term"] != ""], rows[rows["term"] == ""].drop(columns="term")
    estimates = plain[is_reported(plain, settings)]
    ratios = details[is_reported(details, settings) & details["measure"].str.contains("_ratio")]
    return {
        ESTIMATES: estimates,
        "curves": plain[plain["time"].notna()],
        **model_tables(details, settings.by),
        "tests": supported_tests(stacked(tests)),
        "information": missing_information(
            stacked([estimates, ratios]) if len(ratios) else estimates
        ),
        "tipping": tipping_points(estimates, plan.sensitivity),
    }


def diagnosed_imputation(
    patients: pd.DataFrame,
    specification: Specification,
    imputations: Iterable[Imputation],
    seed: int,
    name: str,
) -> tuple[dict[str, pd.DataFrame], Specification]:
    """Its tables, and the specification with all that the models had to do without."""
    rng = random_stream(seed, name, "diagnostics")
    tables, notes = diagnose(patients, specification, imputations, rng)
    named = {f"imputation_{kind}": table for kind, table in tables.items()}
    return named, specification.but(notes=notes)


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    filled = [frame for frame in frames if len(frame)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
