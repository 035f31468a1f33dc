"""Gather one analysis's pooled rows, descriptions and diagnostics into its tables."""

from collections.abc import Sequence

import pandas as pd

from stagesurv.analysis.combining import Worked, pooled
from stagesurv.analysis.description import describe
from stagesurv.analysis.evidence import supported, supported_tests
from stagesurv.analysis.model_tables import model_tables
from stagesurv.analysis.plan import MAIN
from stagesurv.analysis.sensitivity.tipping import tipping_points
from stagesurv.columns import ESTIMATE_COLUMNS, KEY_COLUMNS
from stagesurv.estimation.curve_times import is_reported
from stagesurv.imputation.diagnostics import diagnose
from stagesurv.pooling.information import missing_information
from stagesurv.randomness import random_stream
from stagesurv.results import ESTIMATES, AnalysisResults
from stagesurv.settings.base import as_data, as_written
from stagesurv.settings.references import with_rates


def tabulate(
    worked: Worked, seed: int, cause_checks: Sequence[pd.DataFrame] = ()
) -> AnalysisResults:
    plan, settings, patients = worked.plan, worked.plan.settings, worked.cohort.patients
    curves, tests = zip(*(pooled(worked, name) for name in settings.estimators), strict=True)
    columns, rows = [*KEY_COLUMNS, *settings.by, *ESTIMATE_COLUMNS], _joined(curves)
    rows = (
        supported(rows, worked)[columns]
        if len(rows)
        else pd.DataFrame(columns=columns, dtype=object)
    )
    details, plain = rows[rows["term"] != ""], rows[rows["term"] == ""].drop(columns="term")
    estimates = plain[is_reported(plain, settings)]
    ratios = details[is_reported(details, settings) & details["measure"].str.contains("_ratio")]
    tables = {
        "curves": plain[plain["time"].notna()],
        **model_tables(details, settings.by),
        "tests": supported_tests(_joined(tests)),
        "information": missing_information(
            _joined([estimates, ratios]) if len(ratios) else estimates
        ),
        "tipping": tipping_points(estimates, plan.sensitivity),
        "cause_checks": _joined(cause_checks),
        **describe(worked.diagnosed, patients, settings),
    }
    specification = plan.imputation
    if plan.imputation and plan.m:
        rng = random_stream(seed, plan.name, "diagnostics")
        diagnostics, notes = diagnose(patients, plan.imputation, worked.imputations(MAIN), rng)
        tables |= {f"imputation_{name}": table for name, table in diagnostics.items()}
        specification = plan.imputation.but(notes=notes)
    facts = plan.facts | worked.selected.facts() | {"horizon": settings.horizon}
    facts |= as_data({"scenarios": plan.sensitivity.scenarios, "imputation": specification})
    filled = {name: table for name, table in tables.items() if len(table)}
    written = as_written(with_rates(settings, None))
    return AnalysisResults(plan.name, written, facts, {ESTIMATES: estimates} | filled)


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    filled = [frame for frame in frames if len(frame)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
