"""The columns of the model for the log cumulative excess hazard,

    log H(t | x) = baseline(log t) + fixed(x) + varying(x) * second spline(log t).

Every covariate column is centred at its mean in the model's complete records, and every spline of
log time is zero at one year. So a covariate's own coefficient is its effect at one year, and no
estimate depends on the choice of reference levels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stagesurv.arrays import Floats, Values
from stagesurv.estimation.estimators.flexible_parametric.options import Asked
from stagesurv.splines import centile_knots, centiles, spline_basis, spline_slope

# Each variable's values for some patients: category codes, or numbers.
Patients = Mapping[str, Values]


@dataclass(frozen=True)
class Covariate:
    """A category has `levels`, the reference first. A number has `knots`, and may have `limits`."""

    name: str
    time_varying: bool
    levels: list[int] = field(default_factory=list)
    level_names: list[str] = field(default_factory=list)
    limits: list[float] = field(default_factory=list)
    knots: list[float] = field(default_factory=list)
    interaction_knots: list[float] = field(default_factory=list)

    def winsorised(self, values: Floats) -> Floats:
        return np.clip(values, self.limits[0], self.limits[1]) if self.limits else values

    def columns(self, values: Values, varying: bool) -> Floats:
        if self.levels:
            return np.array([values == level for level in self.levels[1:]], dtype=float)
        knots = self.interaction_knots if varying else self.knots
        return spline_basis(self.winsorised(values), np.array(knots)).T

    def terms(self, varying: bool) -> list[str]:
        if self.levels:
            reference, *others = self.level_names
            return [f"{self.name}: {level} versus {reference}" for level in others]
        return _spline_terms(self.name, self.interaction_knots if varying else self.knots)


@dataclass(frozen=True)
class Design:
    """Arrays have a row per term and a column per patient or time."""

    knots: list[float]
    varying_knots: list[float]
    covariates: list[Covariate]
    fixed_means: list[float] = field(default_factory=list)
    varying_means: list[float] = field(default_factory=list)

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Design":
        return cls(**{**saved, "covariates": [Covariate(**own) for own in saved["covariates"]]})

    def covariate(self, name: str) -> Covariate | None:
        return next((own for own in self.covariates if own.name == name), None)

    def terms(self) -> list[str]:
        in_time = _spline_terms("log time", self.varying_knots)
        varying = [term for own in self.covariates if own.time_varying for term in own.terms(True)]
        return [
            "intercept",
            *_spline_terms("log time", self.knots),
            *(term for own in self.covariates for term in own.terms(False)),
            *(f"{term} × {time}" for term in varying for time in in_time),
        ]

    def covariate_columns(self, patients: Patients, size: int) -> tuple[Floats, Floats]:
        """The fixed columns, and those that multiply the second spline of log time."""

        def stacked(varying: bool, means: list[float]) -> Floats:
            used = [own for own in self.covariates if own.time_varying or not varying]
            parts = [own.columns(patients[own.name], varying) for own in used]
            columns = np.vstack([np.empty((0, size)), *parts])
            return columns - np.array(means)[:, None] if means else columns

        return stacked(False, self.fixed_means), stacked(True, self.varying_means)

    def time_columns(self, times: Floats, slope: bool = False) -> tuple[Floats, Floats]:
        """The baseline with its intercept and the second spline, or their slopes in log time."""
        log_time = np.log(times)

        def spline(knots: list[float]) -> Floats:
            if not knots:
                return np.empty((0, len(times)))
            at = np.array(knots)
            if slope:
                return spline_slope(log_time, at).T
            return (spline_basis(log_time, at) - spline_basis(np.zeros(1), at)).T

        intercept = np.full(len(times), 0.0 if slope else 1.0)
        return np.vstack([intercept, spline(self.knots)]), spline(self.varying_knots)

    def matrix(self, fixed: Floats, varying: Floats, times: Floats, slope: bool = False) -> Floats:
        """All columns, for patients with a time each."""
        baseline, in_time = self.time_columns(times, slope)
        products = [row * np.ascontiguousarray(in_time) for row in varying]
        return np.vstack([baseline, np.zeros_like(fixed) if slope else fixed, *products])


def make_design(
    knots: Floats,
    varying_knots: Floats,
    covariates: Sequence[Covariate],
    patients: Patients,
    size: int,
) -> Design:
    """Knots are in log time; with fewer than two `varying_knots`, no effect varies in time."""
    varies = len(varying_knots) > 1 and any(own.time_varying for own in covariates)
    design = Design(
        knots=knots.tolist(),
        varying_knots=varying_knots.tolist() if varies else [],
        covariates=[replace(own, time_varying=own.time_varying and varies) for own in covariates],
    )
    fixed, varying = design.covariate_columns(patients, size)
    return replace(
        design, fixed_means=fixed.mean(axis=1).tolist(), varying_means=varying.mean(axis=1).tolist()
    )


def make_category(
    asked: Asked, codes: Values, names: Sequence[str], first: int
) -> Covariate | None:
    """The levels that occur, with `first` as the reference if it does; None if only one occurs."""
    levels = sorted(np.flatnonzero(np.bincount(codes)).tolist(), key=lambda level: level != first)
    if len(levels) < 2:
        return None
    return Covariate(asked.name, asked.time_varying, levels, [names[level] for level in levels])


def make_number(asked: Asked, values: Floats) -> Covariate | None:
    """Knots at centiles of the winsorised values; None if those are constant."""
    values, limits = np.sort(values), []
    if asked.winsorise:
        limits = centiles(values, [asked.winsorise, 100 - asked.winsorise]).tolist()
        values = np.clip(values, limits[0], limits[1])
    df = min(asked.df, int(np.count_nonzero(np.diff(values))))
    if df == 0:
        return None
    return Covariate(
        asked.name,
        asked.time_varying,
        limits=limits,
        knots=centile_knots(values, df).tolist(),
        interaction_knots=centile_knots(values, min(df, asked.interaction_df)).tolist(),
    )


def _spline_terms(name: str, knots: Sequence[float]) -> list[str]:
    return [name] if len(knots) == 2 else [f"{name} spline {k}" for k in range(1, len(knots))]
