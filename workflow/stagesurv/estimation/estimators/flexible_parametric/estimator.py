"""The estimator: every group's model, fitted to one data set after another."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.columns import EVERYONE
from stagesurv.errors import Problems
from stagesurv.estimation.analysis import Filled, Labels
from stagesurv.estimation.estimator import Curve, Estimator, Shared
from stagesurv.estimation.estimators.flexible_parametric.curves import (
    GroupCurves,
    Solution,
    difference,
    model_details,
)
from stagesurv.estimation.estimators.flexible_parametric.design import Patients
from stagesurv.estimation.estimators.flexible_parametric.likelihood import Block, make_blocks
from stagesurv.estimation.estimators.flexible_parametric.models import (
    NOT_CONVERGED,
    Fitted,
    Model,
    choose_model,
    fit_model,
)
from stagesurv.estimation.estimators.flexible_parametric.newton import Fit
from stagesurv.estimation.estimators.flexible_parametric.options import (
    RATIO,
    ModelOptions,
    asked_covariates,
    option_problems,
)
from stagesurv.estimation.estimators.flexible_parametric.populations import population_names
from stagesurv.estimation.estimators.flexible_parametric.ratios import ratios
from stagesurv.estimation.estimators.flexible_parametric.records import Records
from stagesurv.estimation.estimators.flexible_parametric.wording import in_words

# For each of a model's groups: its measures, and the model's details.
Answers = dict[Labels, tuple[GroupCurves, list[Curve]]]

FAILED_IMPUTED = "the fit did not converge in every imputation"
APART = "this group has a model of its own, as one model for all could not be fitted"
NOT_COMPARED = "one model for all the groups could not be fitted, as when one has no excess deaths"
LEFT_OUT = "patients with a missing covariate are left out"


class FlexibleParametric(Estimator):
    title = "flexible parametric model"
    options_type = ModelOptions
    effort = 4
    survival_measure = "net_survival"
    other_measures = ("excess_hazard",)

    @classmethod
    def check(cls, options: ModelOptions, patients: pd.DataFrame, by: Sequence[str]) -> list[str]:
        Problems(option_problems(options, patients, by)).raise_any()
        return [own.name for own in asked_covariates(options, patients)]

    @classmethod
    def in_words(cls, options: ModelOptions) -> str:
        return in_words(options)

    @cached_property
    def records(self) -> Records:
        return Records(self.analysis, self.options)

    @cached_property
    def models(self) -> list[Model]:
        return [Model.from_json(saved) for saved in self.shared["models"]]

    def prepare(self) -> Shared:
        models = []
        for members in self._sharing():
            model = choose_model(self.records, members)
            models += [model] if model.fitted or len(members) == 1 else self._apart(members)
        return {"models": [model.to_json() for model in models]}

    def simplify(self, failed: Collection[Labels]) -> Shared | None:
        models, changed = [], False
        for model in self.models:
            simpler = []
            if model.fitted and any(tuple(labels) in model.members for labels in failed):
                lower = choose_model(self.records, model.members, model.step, FAILED_IMPUTED)
                if lower.fitted:
                    simpler = [replace(lower, apart=model.apart)]
                elif len(model.members) > 1:
                    simpler = self._apart(model.members)
            models += simpler or [model]
            changed |= bool(simpler)
        return {"models": [model.to_json() for model in models]} if changed else None

    def estimate(self, filled: Filled) -> list[Curve]:
        groups = {group.labels: group.rows for group in self.analysis.groups(filled)}
        answers: Answers = {}
        for number, model in enumerate(self.models):
            if not self._is_as_recorded(model, groups, filled):
                answers |= self._answers(number, groups, filled, as_recorded=False)
                continue
            if number not in self._recorded_answers:
                self._recorded_answers[number] = self._answers(number, groups, {}, as_recorded=True)
            answers |= self._recorded_answers[number]
        return [
            *(curve for labels in groups for curve in answers[labels][0].curves),
            *(
                difference(answers[labels][0], answers[reference][0], standard, versus)
                for labels, reference, versus in self.analysis.comparisons()
                for standard in population_names(self.records)
            ),
            *(curve for labels in groups for curve in answers[labels][1]),
        ]

    @cached_property
    def _recorded_answers(self) -> dict[int, Answers]:
        return {}

    @cached_property
    def _recorded_blocks(self) -> dict[int, list[Block]]:
        return {}

    def _sharing(self) -> list[list[Labels]]:
        """The groups of each model. A group without deaths would keep a shared one from a peak."""
        sharing: dict[object, list[Labels]] = defaultdict(list)
        for labels, rows in self.records.recorded.items():
            joins = self.options.one_model and self.analysis.cohort.died[rows].any()
            sharing[tuple(level == EVERYONE for level in labels) if joins else labels].append(
                labels
            )
        return list(sharing.values())

    def _apart(self, members: list[Labels]) -> list[Model]:
        return [replace(choose_model(self.records, [labels]), apart=APART) for labels in members]

    def _is_as_recorded(
        self, model: Model, groups: Mapping[Labels, Integers], filled: Filled
    ) -> bool:
        names = {own.name for own in self.records.covariates(model.members[0])}
        recorded = self.analysis.recorded_groups
        return not (names - set(self.records.grouping(model.members[0]))) & set(filled) and all(
            np.array_equal(groups[labels], recorded[labels].rows) for labels in model.members
        )

    def _answers(
        self, number: int, groups: Mapping[Labels, Integers], filled: Filled, as_recorded: bool
    ) -> Answers:
        model, records = self.models[number], self.records
        patients = records.patients(filled)
        usable = {k: records.usable_rows(k, groups[k], patients) for k in model.members}
        rows = records.model_rows(model.members, usable)
        remarks = [model.apart, *model.remarks]
        if model.fitted is None:
            if not as_recorded:
                remarks[-1] = f"in the complete records, {remarks[-1]}"
            solution = Solution(None, None, remarks)
        else:
            fitted = model.fitted
            fit = fitted.fit if as_recorded else self._refit(number, fitted, patients, rows)
            remarks += self._new_levels(model, patients, rows) if fit else [NOT_CONVERGED]
            solution = Solution(fitted.design, fit.on(fitted.basis) if fit else None, remarks)

        described = solution
        if len(model.members) > 1:
            names = " and ".join(records.grouping(model.members[0]))
            described = replace(solution, remarks=[f"one model for every {names}", *remarks])
        deaths = int(self.analysis.cohort.died[rows].sum())
        answers = {}
        for labels, own in usable.items():
            left_out = [LEFT_OUT] if len(own) < len(groups[labels]) else []
            curves = GroupCurves(records, labels, solution, patients, own, left_out)
            answers[labels] = curves, list(model_details(described, labels, len(rows), deaths))
        if (labels_of_ratios := self._ratio_labels.get(number)) is not None:
            members = model.members
            if self._not_compared and set(labels_of_ratios) == {EVERYONE}:
                # Everyone's own model is not adjusted for the groups, so it cannot stand in.
                members, described = self._not_compared, Solution(None, None, [NOT_COMPARED])
            found = ratios(records, members, labels_of_ratios, described, patients, rows)
            answers[model.members[0]][1].extend(found)
        return answers

    @cached_property
    def _not_compared(self) -> list[Labels]:
        """The groups that one model was to compare, if there is no such model."""
        own = [model.members for model in self.models if EVERYONE not in model.members[0]]
        is_apart = self.options.one_model and len(own) > 1 and max(map(len, own)) == 1
        return [labels for (labels,) in own] if is_apart else []

    @cached_property
    def _ratio_labels(self) -> dict[int, Labels]:
        """The models that give ratios. One that compares all the groups gives the only set."""
        if RATIO not in self.options.measures:
            return {}
        members = dict(enumerate(model.members for model in self.models))
        for number, own in members.items():
            if len(own) > 1 and EVERYONE not in own[0]:
                return {number: (EVERYONE,) * len(own[0])}
        return {number: own[0] for number, own in members.items() if len(own) == 1}

    def _refit(self, number: int, fitted: Fitted, patients: Patients, rows: Integers) -> Fit | None:
        """The complete records' columns are built once; only those of added patients are new."""
        cohort, members = self.records.cohort, self.models[number].members
        recorded, before = (
            self.records.model_rows(members, self.records.recorded),
            self.records.patients({}),
        )

        def blocks(some: Integers) -> list[Block]:
            return make_blocks(fitted.design, fitted.basis, cohort, patients, some)

        added = np.zeros(len(cohort.exit), dtype=bool)
        added[rows] = True
        only_adds = added[recorded].all() and all(
            patients[own.name] is before[own.name]
            or np.array_equal(patients[own.name][recorded], before[own.name][recorded])
            for own in fitted.design.covariates
        )
        if not only_adds:
            return fit_model(blocks(rows), fitted.basis, fitted.shrunk, fitted.fit.coefficients)
        if number not in self._recorded_blocks:
            self._recorded_blocks[number] = blocks(recorded)
        added[recorded] = False
        every = [*self._recorded_blocks[number], *blocks(np.flatnonzero(added))]
        return fit_model(every, fitted.basis, fitted.shrunk, fitted.fit.coefficients)

    def _new_levels(self, model: Model, patients: Patients, rows: Integers) -> Iterator[str]:
        """Imputed patients may bring a level that the model has no term for."""
        recorded = self.records.model_rows(model.members, self.records.recorded)
        for own in self.records.covariates(model.members[0]):
            values, before = patients[own.name], self.records.patients({})[own.name]
            if values.dtype.kind == "f" or len(rows) == len(recorded):
                continue
            levels = self.analysis.levels(own.name)
            now, then = (
                np.bincount(v, minlength=len(levels)) for v in (values[rows], before[recorded])
            )
            for level in np.flatnonzero((now > 0) & (then == 0)):
                yield (
                    f"no complete record has {own.name} = {levels[level]}, so such patients count "
                    "as the reference level"
                )
