"""Aggregate tables that show what is missing, and whether the imputations can be trusted.

missing      variable, patients (to whom it applies), missing, share, method
patterns     pattern (the missing variables, joined by ", "; "" for none), patients, share
baseline     variable, characteristic, level, observed, missing: counts of patients with that
             level among those with and without the variable. Numbers are cut at quartiles.
dixon        variable, characteristic, test, p_value
little       chi2, df, p_value, patterns
predictors   variable, predictor: the ones of the predictor matrix, in visit order
traces       variable, imputation, iteration, mean, variance; levels count as 0, 1, 2, ...
convergence  variable, r_hat
distributions  variable, level, observed (a count), observed_share, imputed (a mean count),
             imputed_share, imputed_low, imputed_high (least and largest share in any imputation)
warnings     variable, message
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, Values
from stagesurv.cohort.follow_up import values_of
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.imputation.conditions import evaluate
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.limits import limits_of
from stagesurv.imputation.missingness_tests import compare_groups, little_test
from stagesurv.imputation.specification import Specification
from stagesurv.imputation.values import is_missing, levels_of, usable_variables
from stagesurv.splines import centiles

HIGHEST_R_HAT = 1.1
LEAST_ITERATIONS = 4
# With fewer patients than this in a year or group, all of them lacking a value may be chance.
LEAST_FOR_WARNING = 5
MISSING = "missing"
Row = dict[str, Any]


def diagnose(
    patients: pd.DataFrame,
    specification: Specification,
    imputations: Iterable[Imputation],
    rng: np.random.Generator,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables, and all that the models had to do without."""
    own, notes = _Diagnostics(patients, specification), list(specification.notes)
    steps: list[tuple[Any, ...]] = []

    def noted() -> Iterator[Imputation]:
        """One pass, as all of a large cohort's imputations would not fit in memory."""
        for number, imputation in enumerate(imputations, start=1):
            steps.extend((*step, number) for step in imputation.steps)
            notes.extend(imputation.notes)
            yield imputation

    distributions = list(own.distributions(noted()))
    traces = pd.DataFrame(
        steps, columns=["variable", "iteration", "mean", "variance", "imputation"]
    )
    convergence = [
        {
            "variable": name,
            "r_hat": r_hat(
                trace.pivot(index="imputation", columns="iteration", values="mean").to_numpy()
            ),
        }
        for name, trace in traces.groupby("variable", sort=False)
    ]
    unsettled = [
        {
            "variable": row["variable"],
            "message": f"The chains for {row['variable']} have not mixed: R-hat is "
            f"{row['r_hat']:.2f}, above {HIGHEST_R_HAT}. Raise imputation.iterations.",
        }
        for row in convergence
        if row["r_hat"] > HIGHEST_R_HAT
    ]
    if specification.chained and specification.iterations < LEAST_ITERATIONS:
        message = "The chains are too short to judge their mixing. Raise imputation.iterations."
        unsettled.append({"variable": specification.variables[0], "message": message})
    limits = [
        {"variable": limit.variable, "message": limit.warning}
        for limit in limits_of(patients, specification)
        if limit.warning
    ]
    tables: dict[str, Iterable[Row]] = {
        "missing": own.missing(),
        "patterns": own.patterns(),
        "baseline": own.baseline(),
        "dixon": own.dixon(rng),
        "little": own.little(),
        "predictors": own.predictors(),
        "convergence": convergence,
        "distributions": distributions,
        "warnings": [*unsettled, *limits, *own.total_gaps()],
    }
    frames = {name: pd.DataFrame(list(rows)) for name, rows in tables.items()}
    return frames | {"traces": traces}, list(dict.fromkeys(notes))


def r_hat(chains: Floats) -> float:
    """Gelman and Rubin's statistic, on the second half of each chain (a row)."""
    later = chains[:, chains.shape[1] // 2 :]
    length = later.shape[1]
    if length < 2 or np.isnan(later).any():
        return np.nan
    within, between = later.var(axis=1, ddof=1).mean(), later.mean(axis=1).var(ddof=1)
    if within == 0:
        return 1.0 if between == 0 else np.inf
    return float(np.sqrt((length - 1) / length + between / within))


class _Diagnostics:
    def __init__(self, patients: pd.DataFrame, specification: Specification) -> None:
        self.patients, self.models, self.by = patients, specification.models, specification.by
        self.columns = {name: values_of(patients[name]) for name in usable_variables(patients)}
        self.applies = {
            name: evaluate(model.where, self.columns, len(patients))[0]
            for name, model in self.models.items()
        }
        self.lacking = {
            v: applies & is_missing(self.columns[v]) for v, applies in self.applies.items()
        }
        predictors = [v for own in self.models.values() for v in own.variables]
        names = dict.fromkeys(["age", "sex", "diagnosis_year", *self.models, *predictors, "dead"])
        self.characteristics = [name for name in names if name in self.columns]
        self.banded = {name: _Bands(patients, name) for name in self.characteristics}

    def missing(self) -> Iterator[Row]:
        for name, model in self.models.items():
            patients, missing = int(self.applies[name].sum()), int(self.lacking[name].sum())
            counts = {"patients": patients, "missing": missing, "share": missing / patients}
            yield {"variable": name, **counts, "method": model.method}

    def patterns(self) -> Iterator[Row]:
        for flags, count in pd.DataFrame(self.lacking).value_counts().items():
            pattern = ", ".join(
                name for name, flag in zip(self.lacking, flags, strict=True) if flag
            )
            yield {"pattern": pattern, "patients": count, "share": count / len(self.patients)}

    def _pairs(self) -> Iterator[tuple[str, str, Mask, Mask]]:
        """Each imputed variable with each characteristic, and who has and lacks the variable."""
        for name, lacking in self.lacking.items():
            for other in self.characteristics:
                if other != name and (name, other) != ("cause", "dead"):
                    yield name, other, self.applies[name] & ~lacking, lacking

    def baseline(self) -> Iterator[Row]:
        for name, other, observed, lacking in self._pairs():
            bands = self.banded[other]
            counts = [bands.counts(self.columns[other][rows]) for rows in (observed, lacking)]
            for level, have, lack in zip([*bands.names, MISSING], *counts, strict=True):
                if have or lack:
                    row = {"variable": name, "characteristic": other, "level": level}
                    yield row | {"observed": have, "missing": lack}

    def dixon(self, rng: np.random.Generator) -> Iterator[Row]:
        for name, other, observed, lacking in self._pairs():
            values = self.columns[other]
            known = ~is_missing(values)
            values = values.astype(int) if other == "dead" else values
            if result := compare_groups(values[observed & known], values[lacking & known], rng):
                yield {
                    "variable": name,
                    "characteristic": other,
                    "test": result[0],
                    "p_value": result[1],
                }

    def little(self) -> Iterator[Row]:
        """Over the variables that apply to everyone: the others are missing by design."""
        blocks = []
        for name in self.characteristics:
            values, bands = self.columns[name], self.banded[name]
            if name == "cause" or not self.applies.get(name, np.True_).all():
                continue
            if values.dtype.kind == "f":
                blocks.append(values[:, None])
            elif name in self.models or not is_missing(values).any():
                present = np.flatnonzero(bands.counts(values)[:-1])[1:]
                blocks.append(np.where(values[:, None] < 0, np.nan, values[:, None] == present))
        if result := little_test(np.hstack(blocks)):
            yield result

    def predictors(self) -> Iterator[Row]:
        for name, model in self.models.items():
            for predictor in model.variables:
                yield {"variable": name, "predictor": predictor}

    def distributions(self, imputations: Iterable[Imputation]) -> Iterator[Row]:
        drawn: dict[str, list[Integers]] = {name: [] for name in self.models}
        for imputation in imputations:
            for name, counts in drawn.items():
                values = imputation.values.get(name, (None, np.empty(0)))[1]
                counts.append(
                    self.banded[name].counts(values.astype(self.columns[name].dtype))[:-1]
                )
        for name, counts in drawn.items():
            bands, imputed = self.banded[name], np.array(counts)
            observed = bands.counts(self.columns[name][self.applies[name]])[:-1]
            shares = imputed / np.maximum(imputed.sum(axis=1, keepdims=True), 1)
            for k, level in enumerate(bands.names):
                yield {
                    "variable": name,
                    "level": level,
                    "observed": observed[k],
                    "observed_share": observed[k] / observed.sum(),
                    "imputed": imputed[:, k].mean(),
                    "imputed_share": shares[:, k].mean(),
                    "imputed_low": shares[:, k].min(),
                    "imputed_high": shares[:, k].max(),
                }

    def total_gaps(self) -> Iterator[Row]:
        """Years and groups in which a variable is never recorded."""
        days = np.round(self.columns["follow_up"] * DAYS_PER_YEAR).astype(np.int64)
        exits = self.patients["diagnosis_date"].to_numpy("datetime64[D]") + days
        for name, model in self.models.items():
            groupings = {"year of diagnosis": self.patients["diagnosis_year"]}
            if name == "cause":
                groupings["year of death"] = pd.Series(exits).dt.year
            for other in model.variables:
                if other in self.columns and levels_of(self.patients, other) is not None:
                    groupings[other] = self.patients[other]
            if others := [other for other in self.by if other != name]:
                together = self.patients.groupby(others, observed=True).ngroup()
                names = (
                    self.patients[others]
                    .groupby(together)
                    .first()
                    .astype(str)
                    .agg(" and ".join, axis=1)
                )
                groupings[" and ".join(others)] = together.map(names)
            lacking = pd.Series(self.lacking[name])[self.applies[name]]
            for what, group in groupings.items():
                counts = lacking.groupby(group, observed=True).agg(["all", "size"])
                gaps = counts.index[counts["all"] & (counts["size"] >= LEAST_FOR_WARNING)]
                if len(gaps):
                    message = (
                        f"The {name} is missing for every patient with {what} "
                        f"{', '.join(map(str, gaps))}. So {what} cannot be a free predictor: those "
                        "patients are imputed as if the others' pattern carried over to them."
                    )
                    yield {"variable": name, "message": message}


class _Bands:
    """A variable's levels. Numbers are cut at rounded quartiles, which are nobody's own values."""

    def __init__(self, patients: pd.DataFrame, name: str) -> None:
        levels = ["no", "yes"] if name == "dead" else levels_of(patients, name)
        self.cuts = np.empty(0)
        if levels is not None:
            self.names = levels
            return
        known = patients[name].dropna().to_numpy(float)
        digits = 4 if name == "diagnosis_year" else 2
        quartiles = centiles(known, [25, 50, 75]) if len(known) else np.zeros(1)
        self.cuts = np.unique([float(f"{value:.{digits}g}") for value in quartiles])
        inner = [
            f"{low:g} to <{high:g}" for low, high in zip(self.cuts, self.cuts[1:], strict=False)
        ]
        self.names = [f"<{self.cuts[0]:g}", *inner, f"{self.cuts[-1]:g}+"]

    def counts(self, values: Values) -> Integers:
        """By level, with the missing last."""
        codes = np.searchsorted(self.cuts, values, side="right") if len(self.cuts) else values
        codes = np.where(is_missing(values), len(self.names), codes).astype(np.intp)
        return np.bincount(codes, minlength=len(self.names) + 1)
