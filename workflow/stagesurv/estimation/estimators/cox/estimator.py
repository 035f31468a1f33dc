"""Each Cox model's hazard ratios and tests, in one data set after another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, Values
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.columns import EVERYONE, PROPORTIONALITY, WHOLE_MODEL
from stagesurv.errors import Problems
from stagesurv.estimation.analysis import Filled, Group, Labels
from stagesurv.estimation.contrasts import Contrast, contrasts_of, ratio_curve
from stagesurv.estimation.estimator import Curve, Estimator
from stagesurv.estimation.estimators.cause_specific import UNKNOWN_CAUSES
from stagesurv.estimation.estimators.cox.design import (
    Category,
    Coding,
    Design,
    Number,
    make_design,
)
from stagesurv.estimation.estimators.cox.efron import FollowUp, drift
from stagesurv.estimation.estimators.cox.fitting import FLAT, UNDETERMINED, Fit, fit_cox
from stagesurv.estimation.estimators.cox.options import (
    CoxOptions,
    covariates_of,
    in_words,
    problems_of,
)
from stagesurv.estimation.estimators.flexible_parametric.curves import joined
from stagesurv.estimation.estimators.flexible_parametric.estimator import LEFT_OUT
from stagesurv.estimation.estimators.flexible_parametric.records import is_known

NO_DEATHS, LEVEL_WITHOUT_DEATHS = "no deaths", "one of the two levels has no deaths"
# With fewer deaths for each coefficient, ratios are exaggerated and intervals too narrow.
DEATHS_PER_TERM = 5
TOO_FEW = "no model could be fitted: too few deaths"


@dataclass(frozen=True)
class Model:
    """One group's, for one kind of death. Without a fit, `failure` says why."""

    labels: Labels
    # What follows its measures' names.
    ending: str
    rows: Integers
    died: Mask
    values: dict[str, Values]
    codings: dict[str, Coding]
    design: Design
    follow_up: FollowUp
    fit: Fit | None
    failure: str
    remark: str


class Cox(Estimator):
    title = "Cox model"
    needs_life_table = False
    options_type = CoxOptions
    # Under late entry lifelines passes over all patients at each time of death.
    effort = 20

    @classmethod
    def check(cls, options: CoxOptions, patients: pd.DataFrame, by: Sequence[str]) -> list[str]:
        Problems(problems_of(options, patients, by)).raise_any()
        cause = ["cause"] * (options.deaths != ("all",))
        return [*covariates_of(options, patients, by), *options.strata, *cause]

    @classmethod
    def in_words(cls, options: CoxOptions) -> str:
        return in_words(options)

    def estimate(self, filled: Filled) -> list[Curve]:
        groups, curves = self.analysis.groups(filled), []
        for group in groups[:1] if self.options.one_model else groups:
            for kind in self.options.deaths:
                model = self._model(group, kind, filled)
                contrasts = [own for name in model.codings for own in self._contrasts[name]]
                curves += [self._ratio(model, contrast) for contrast in contrasts]
                curves += self._tests(model)
        return curves

    @cached_property
    def _contrasts(self) -> dict[str, list[Contrast]]:
        analysis = self.analysis
        return {
            name: contrasts_of(analysis, name, own.reference, own.at, own.df or 1)
            for name, own in covariates_of(
                self.options, analysis.cohort.patients, analysis.by
            ).items()
        }

    @cached_property
    def _codings(self) -> dict[Labels, dict[str, Coding]]:
        """Knots are fixed on each group's complete records."""
        analysis, patients = self.analysis, self.analysis.cohort.patients
        asked = covariates_of(self.options, patients, analysis.by)

        def coding(name: str, rows: Integers) -> Coding:
            if hasattr(patients[name], "cat"):
                return Category(len(analysis.levels(name)))
            values = analysis.values(name, {})[rows]
            return Number.of(values[is_known(values)], asked[name].df or 1)

        def is_shared(name: str, labels: Labels) -> bool:
            return name in analysis.by and labels[analysis.by.index(name)] != EVERYONE

        return {
            labels: {name: coding(name, own.rows) for name in asked if not is_shared(name, labels)}
            for labels, own in analysis.recorded_groups.items()
        }

    def _model(self, group: Group, kind: str, filled: Filled) -> Model:
        analysis, cohort, codings = self.analysis, self.analysis.cohort, self._codings[group.labels]
        values = {name: analysis.values(name, filled) for name in (*codings, *self.options.strata)}
        rows, died = group.rows, cohort.died
        for own in values.values():
            rows = rows[is_known(own[rows])]
        remarks = [LEFT_OUT] * (len(rows) < len(group.rows))
        if kind != "all":
            cause = analysis.values("cause", filled)
            unknown = died[rows] & (cause[rows] < 0)
            remarks += [UNKNOWN_CAUSES] * bool(unknown.any())
            rows, died = rows[~unknown], died & (cause == analysis.levels("cause").index(kind))

        design = make_design(codings, values, rows, died)
        own, stratum = design.rows, np.zeros(len(design.rows), dtype=np.intp)
        for name in self.options.strata:
            stratum = pd.factorize(stratum * len(analysis.levels(name)) + values[name][own])[0]
        follow_up = FollowUp(cohort.entry[own], cohort.exit[own], died[own], stratum)
        deaths, terms, fit = int(died[own].sum()), design.x.shape[1], None
        if deaths < DEATHS_PER_TERM * max(terms, 1):
            failure = TOO_FEW if deaths else NO_DEATHS
        else:
            fit = fit_cox(follow_up, design.x) if terms else None
            failure = "" if fit else UNDETERMINED
        return Model(
            *(group.labels, "" if kind == "all" else f"_{kind}", rows, died, values, codings),
            *(design, follow_up, fit, failure, joined(*remarks)),
        )

    def _ratio(self, model: Model, contrast: Contrast) -> Curve:
        design, name = model.design, contrast.variable
        values, fitted = (model.values[name][rows] for rows in (model.rows, design.rows))
        why = contrast.why_not(values) or model.failure
        if not why and (lacking := contrast.why_not(fitted)):
            why = LEVEL_WITHOUT_DEATHS if contrast.is_level else lacking
        log_ratio, variance = np.full((2, 1), np.nan)
        if model.fit and not why:
            pair = model.codings[name].columns(np.array([contrast.value, contrast.reference]))
            weights = np.zeros(len(design.used))
            weights[design.slots[name]] = pair[0] - pair[1]
            weights = weights[design.used]
            log_ratio[0] = weights @ model.fit.coefficients
            variance[0] = weights @ model.fit.covariance @ weights
        return ratio_curve(
            *(f"hazard_ratio{model.ending}", model.labels, contrast, (log_ratio, variance)),
            [joined(why, model.remark)],
            analysis=self.analysis,
            sides=[model.rows[side] for side in contrast.sides(values)],
            died=model.died,
        )

    def _tests(self, model: Model) -> Iterator[Curve]:
        """Each covariate's drift over time, and then all together.

        They are given as one-step estimates, which Rubin's rules can pool as they can not scores.
        """
        design, size = model.design, len(model.design.used)
        score, information = np.zeros(size), np.zeros((size, size))
        if model.fit:
            centred = design.x - design.x.mean(axis=0)
            found = drift(model.follow_up, centred, model.fit.coefficients)
            score[design.used], information[np.ix_(design.used, design.used)] = found
        tested = {name: own for name, own in design.slots.items() if self._contrasts[name]}
        for name, own in (tested | {WHOLE_MODEL: slice(0, size)}).items():
            covariance = _inverse(information[own, own])
            change = covariance @ score[own]
            yield Curve(
                *(f"{PROPORTIONALITY}{model.ending}", model.labels, UNSTANDARDISED),
                *(np.full(len(change), np.nan), change, np.diag(covariance)),
                [joined(model.failure, model.remark)],
                n=len(model.rows),
                deaths=int(model.died[model.rows].sum()),
                term=name,
                covariance=covariance,
            )


def _inverse(information: Floats) -> Floats:
    """0 in the directions that the deaths say nothing about."""
    used = np.diag(information) > FLAT
    sizes, directions = np.linalg.eigh(information[np.ix_(used, used)])
    kept, inverse = sizes > FLAT, np.zeros_like(information)
    inverse[np.ix_(used, used)] = (directions[:, kept] / sizes[kept]) @ directions[:, kept].T
    return inverse
