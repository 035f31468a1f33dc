"""Which model each group gets. The complete records choose it, and every imputation uses it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from stagesurv.arrays import Floats, Integers
from stagesurv.estimation.analysis import Labels
from stagesurv.estimation.estimators.flexible_parametric.design import (
    Covariate,
    Design,
    make_category,
    make_design,
    make_number,
)
from stagesurv.estimation.estimators.flexible_parametric.knots import (
    baseline_df,
    baseline_knots,
    time_knots,
)
from stagesurv.estimation.estimators.flexible_parametric.likelihood import (
    Block,
    log_likelihood,
    make_blocks,
    orthogonal_basis,
)
from stagesurv.estimation.estimators.flexible_parametric.newton import Fit, maximise
from stagesurv.estimation.estimators.flexible_parametric.options import (
    Asked,
    ModelOptions,
    is_categorical,
    value_in,
)
from stagesurv.estimation.estimators.flexible_parametric.records import Records
from stagesurv.estimation.estimators.flexible_parametric.shrinkage import (
    prior_precision,
    shrunk_terms,
)

DEATHS_PER_PARAMETER = 5
# A fit is too vague to use if its log cumulative hazards have larger standard errors than this.
VAGUEST = 1.0
NO_PATIENTS, NO_DEATHS = "no patients", "no deaths"
TOO_FEW = "too few deaths"
TOO_VAGUE = "too few excess deaths"
NOT_CONVERGED = "the fit did not converge"
UNDETERMINED = "the deaths do not tell its terms apart"
NO_LIMIT = 100


@dataclass(frozen=True)
class Step:
    """Limits on a model. Those on other covariates spare age and the `by` variables."""

    df: int = NO_LIMIT
    covariate_df: int = NO_LIMIT
    time_varying_df: int = NO_LIMIT
    others_vary: bool = True
    others: bool = True


# One rare level, such as men with breast cancer, should not cost a large group its flexibility,
# so other covariates go before the splines shrink, and get another chance afterwards.
STEPS = (
    Step(),
    Step(others_vary=False),
    Step(others_vary=False, time_varying_df=1),
    Step(time_varying_df=0),
    Step(others=False),
    Step(others=False, time_varying_df=0),
    *(
        Step(df, covariate_df, time_varying_df=0, others=others)
        for df, covariate_df in ((3, 2), (3, 1), (2, 1), (1, 1))
        for others in (True, False)
    ),
)


@dataclass(frozen=True)
class Fitted:
    design: Design
    basis: Floats
    # To the complete records, on the orthogonal basis.
    fit: Fit
    # The terms that have a prior.
    shrunk: list[int]


@dataclass(frozen=True)
class Model:
    """The model of one or more groups. If none could be fitted, the last remark says why."""

    members: list[Labels]
    step: int
    remarks: list[str]
    fitted: Fitted | None = None
    # Why the groups of `one_model` do not share it.
    apart: str = ""

    def to_json(self) -> dict[str, Any]:
        def plain(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in pairs}

        return asdict(self, dict_factory=plain) | {"members": [list(m) for m in self.members]}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Model":
        fitted = None
        if own := saved["fitted"]:
            arrays = {name: np.array(own["fit"][name]) for name in ("coefficients", "covariance")}
            design, fit = Design.from_json(own["design"]), Fit(**own["fit"] | arrays)
            fitted = Fitted(design, np.array(own["basis"]), fit, own["shrunk"])
        members = [tuple(labels) for labels in saved["members"]]
        return cls(**{**saved, "members": members, "fitted": fitted})


def choose_model(records: Records, members: list[Labels], after: int = -1, why: str = "") -> Model:
    """The first model after step `after` that the complete records support.

    A model that the user insists on has only to converge.
    """
    options = records.options
    cohort, patients = records.cohort, records.patients({})
    rows = records.model_rows(members, records.recorded)
    deaths = int(cohort.died[rows].sum())
    if deaths == 0:
        return Model(members, len(STEPS), [NO_DEATHS if len(rows) else NO_PATIENTS])
    tried: list[Design] = []
    failure = why
    for number, design in enumerate(_designs(records, members, rows)):
        tried.append(design)
        if number <= after or design in tried[:-1]:
            continue
        basis = fit = None
        shrunk = [] if options.is_specified else shrunk_terms(design, records.grouping(members[0]))
        insisted = number == 0 and (options.is_specified or not options.step_down)
        if deaths < (1 if insisted else DEATHS_PER_PARAMETER) * len(design.terms()):
            failure = TOO_FEW
        elif len(design.knots) < 2 or (
            (basis := orthogonal_basis(design, cohort, patients, rows)) is None
        ):
            failure = UNDETERMINED
        else:
            fit = fit_model(make_blocks(design, basis, cohort, patients, rows), basis, shrunk)
            failure = NOT_CONVERGED if fit is None else TOO_VAGUE
        if basis is not None and fit and (insisted or np.trace(fit.covariance) <= VAGUEST**2):
            remarks = list(_remarks(options, tried[0], design, deaths, why))
            return Model(members, number, remarks, Fitted(design, basis, fit, shrunk))
        why = why or failure
    return Model(members, len(STEPS), [f"no model could be fitted: {failure}"])


def fit_model(
    blocks: Sequence[Block], basis: Floats, shrunk: list[int], start: Floats | None = None
) -> Fit | None:
    """From `start` if there is one and it leads to a peak, or else from a plain Weibull model."""
    if not any(len(block.times) for block in blocks):
        return None
    prior = prior_precision(basis, shrunk)
    if start is not None and (fit := maximise(blocks, start, prior)):
        return fit
    plain = _weibull_start(blocks, basis)
    if start is not None and log_likelihood(blocks, start) is None:
        # A new death lies where the start's hazard is negative: stay as near it as is possible.
        for share in (0.05, 0.2, 0.5):
            if fit := maximise(blocks, start + share * (plain - start), prior):
                return fit
    return maximise(blocks, plain, prior)


def _weibull_start(blocks: Sequence[Block], basis: Floats) -> Floats:
    """A falling hazard that accounts for the deaths beyond those that the life table explains."""
    terms = np.zeros(len(basis))
    terms[1] = 0.7
    shape = np.linalg.solve(basis, terms)
    exposure = 0.0
    for block in blocks:
        cumulative = np.exp(shape @ block.ends)
        exposure += cumulative[: block.exits].sum() - cumulative[block.exits :].sum()
    times = np.concatenate([block.times for block in blocks])
    rates = np.concatenate([block.expected_rate for block in blocks])
    level = len(times) / exposure
    for _ in range(3):
        excess = level * terms[1] * times ** (terms[1] - 1)
        level = (excess / (excess + rates)).sum() / exposure
    terms[0] = np.log(level)
    return np.linalg.solve(basis, terms)


def _designs(records: Records, members: list[Labels], rows: Integers) -> Iterator[Design]:
    cohort, options = records.cohort, records.options
    asked = records.covariates(members[0])
    patients = {own.name: records.patients({})[own.name][rows] for own in asked}
    spared = ("age", *records.grouping(members[0]))

    def covariate(own: Asked, step: Step) -> Covariate | None:
        other, column = own.name not in spared, cohort.patients[own.name]
        if other and not step.others:
            return None
        varies = own.time_varying and (step.others_vary or not other)
        own = replace(own, df=min(own.df, step.covariate_df), time_varying=varies)
        if not is_categorical(column):
            return make_number(own, patients[own.name])
        first = 0 if own.reference is None else int(value_in(column, own.reference))
        return make_category(own, patients[own.name], list(column.cat.categories), first)

    log_time = np.log(cohort.exit[rows[cohort.died[rows]]])
    for step in STEPS if options.step_down else STEPS[:1]:
        yield make_design(
            baseline_knots(log_time, options, step.df),
            time_knots(log_time, options, min(options.varying_df, step.time_varying_df)),
            [made for own in asked if (made := covariate(own, step))],
            patients,
            len(rows),
        )


def _remarks(
    options: ModelOptions, full: Design, used: Design, deaths: int, why: str
) -> Iterator[str]:
    if len(used.knots) == len(full.knots) <= baseline_df(options, deaths):
        cause = "knots outside the times of death" if options.knots else "tied death times"
        yield f"{cause} leave the baseline {len(used.knots) - 1} df"
    if used == full:
        return
    changes = []
    if len(used.knots) < len(full.knots):
        changes.append(f"baseline with {len(used.knots) - 1} df")
    if len(used.varying_knots) < len(full.varying_knots):
        kept = len(used.varying_knots) - 1
        changes.append(
            f"time-varying effects with {kept} df" if kept > 0 else "proportional hazards"
        )
    for asked in full.covariates:
        own = used.covariate(asked.name)
        if own is None:
            changes.append(f"without {asked.name}")
        elif len(own.knots) < len(asked.knots):
            changes.append(f"{own.name} with {len(own.knots) - 1} df")
        elif used.varying_knots and asked.time_varying and not own.time_varying:
            changes.append(f"{own.name} constant in time")
    yield f"a simpler model was used ({', '.join(changes)}): {why}"
