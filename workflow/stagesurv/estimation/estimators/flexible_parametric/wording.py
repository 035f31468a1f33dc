"""The model in the words of the report's methods."""

from collections.abc import Iterator, Mapping

from stagesurv.estimation.estimators.flexible_parametric.knots import LEAST_DF, MORE_DF_FROM
from stagesurv.estimation.estimators.flexible_parametric.options import RATIO, ModelOptions

TAILS = {"trend": "followed its last trend", "constant": "was held constant", "cure": "was zero"}


def in_words(options: ModelOptions) -> str:
    return " ".join(_sentences(options))


def _sentences(options: ModelOptions) -> Iterator[str]:
    groups = "with the groups as covariates" if options.one_model else "fitted to each group"
    varying = options.varying_df
    effects = f"time-varying effects with {varying} df" if varying else "proportional hazards"
    yield (
        f"A flexible parametric model of the excess hazard, {groups}, had a baseline spline with "
        f"{_baseline(options)}, the covariates {', '.join(_covariates(options)) or 'none'}, and "
        f"{effects}."
    )
    if not options.is_specified:
        yield (
            "A normal prior drew the effects of age and sex towards plain ones, and deaths known "
            "only to the month or year were spread evenly over it."
        )
    if not options.step_down:
        yield "Where it could not be fitted, a group has no estimate."
    elif options.is_specified:
        yield "Where it could not be fitted, a simpler model was used, and a note says so."
    else:
        yield "Where a group needed a simpler model, a note says so."
    yield "Its predictions were averaged over patients, with standard errors by the delta method."
    if RATIO in options.measures:
        yield "An excess hazard ratio that varies in time is for the mean of the other covariates."
    if any(measure.startswith("life_expectancy") for measure in options.measures):
        tail = TAILS[options.extrapolation]
        yield f"For life expectancy, the excess hazard after the last follow-up {tail}."


def _baseline(options: ModelOptions) -> str:
    if options.knots:
        years = ", ".join(f"{knot:g}" for knot in sorted(options.knots))
        return f"{options.baseline_df} df (inner knots at {years} years)"
    if options.df:
        return f"{options.df} df (knots at centiles of the death times)"
    most = LEAST_DF + len(MORE_DF_FROM)
    return f"{LEAST_DF} to {most} df by the number of deaths (knots spread over the follow-up)"


def _covariates(options: ModelOptions) -> Iterator[str]:
    for name in options.covariates:
        details = []
        if isinstance(options.covariates, Mapping):
            own = options.covariates[name]
            details += [f"{own.df} df"] if own.df else []
            details += ["constant in time"] if own.time_varying is False else []
        yield f"{name} ({', '.join(details)})" if details else name
