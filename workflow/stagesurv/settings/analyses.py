"""One entry of the key `analyses`."""

from typing import Annotated, Any, Literal

from msgspec import field

from stagesurv.columns import TIME_DECIMALS
from stagesurv.settings.base import (
    INTERNAL,
    Code,
    Count,
    Date,
    Name,
    Names,
    Positive,
    Range,
    Settings,
    SomeCodes,
    Years,
    must,
)
from stagesurv.settings.imputation import ImputationSettings
from stagesurv.settings.sensitivity import Removal, Sensitivity

Year = Annotated[int, must(minimum=1800, maximum=2200)]
# Each variable with a value, a list of values or ICD ranges, or a range of numbers.
Select = dict[str, Code | SomeCodes | Range]
# The settings that an estimate depends on, besides its patients and its estimator's options.
ESTIMATION_KEYS = (
    *("by", "margins", "times", "max_follow_up", "conditional", "differences"),
    *("standards", "standardisation", "merge_age_groups_below"),
)


class Period(Settings, frozen=True, kw_only=True):
    start: Date
    end: Date


class Periods(Settings, frozen=True, kw_only=True):
    from_: Year = field(name="from")
    to: Year
    years: Positive
    step: Positive | None = None


class ForEach(Settings, frozen=True, kw_only=True):
    together = {
        "minProperties": 1,
        "not": {"required": ["window", "diagnosis_period"]},
        "dependentRequired": {"levels": ["variable"]},
        "cure": "Give a variable, and either window or diagnosis_period.",
    }

    variable: Name | None = None
    levels: SomeCodes | None = None
    window: Periods | None = None
    diagnosis_period: Periods | None = None


class OwnStandard(Settings, frozen=True, kw_only=True):
    together = {
        "if": {"type": "object"},
        "then": {
            "oneOf": [
                {
                    "required": ["diagnosed_in"],
                    "not": {"anyOf": [{"required": ["name"]}, {"required": ["weights"]}]},
                },
                {
                    "required": ["name", "age_groups", "weights"],
                    "not": {"required": ["diagnosed_in"]},
                },
            ],
            "cure": "Give diagnosed_in, or else name, age_groups and weights.",
        },
    }

    diagnosed_in: int | None = None
    name: Name | None = None
    age_groups: tuple[Annotated[float, must(exclusiveMinimum=0)], ...] | None = None
    weights: tuple[Annotated[float, must(minimum=0)], ...] | None = None


class Conditional(Settings, frozen=True, kw_only=True):
    given: Years
    more: Years


class AnalysisSettings(Settings, frozen=True, kw_only=True):
    title: str | None = None
    select: Select = {}
    window: Period | None = None
    diagnosis_period: Annotated[Period | None, INTERNAL] = None
    # The part of `select` that is on imputed variables, and so is made in each data set.
    within: Annotated[dict[str, tuple[str, ...] | Range] | None, INTERNAL] = None
    for_each: ForEach | None = None
    by: Annotated[Names, must(maxItems=6)] = ()
    margins: bool = False
    times: Annotated[tuple[Years, ...], must(minItems=1, maxItems=1000)] = (1, 5, 10)
    max_follow_up: Years | None = None
    confidence_level: Annotated[
        float, must(minimum=0.5, exclusiveMaximum=1, cure="Give a proportion, such as 0.9.")
    ] = 0.95
    standards: Annotated[tuple[str | OwnStandard, ...], must(minItems=1)] = ("none",)
    standardisation: Literal["auto", "weighted_mean", "individual_weights"] = "auto"
    merge_age_groups_below: Count | None = None
    conditional: tuple[Conditional, ...] = ()
    differences: Annotated[
        dict[str, Code],
        must(
            maxProperties=1,
            cure="Name one `by` variable and its reference level, such as {stage: Localised}.",
        ),
    ] = {}
    # As written: each estimator's module has the type of its own options.
    estimators: Annotated[
        dict[str, dict[str, Any]], must(minProperties=1, cure="Write it as {pohar_perme: {}}.")
    ] = field(default_factory=lambda: {"pohar_perme": {}})
    imputation: ImputationSettings | None = None
    sensitivity: Sensitivity = Sensitivity()
    remove: Removal | None = None

    @property
    def last_time(self) -> float:
        ends = [*self.times, *(own.given + own.more for own in self.conditional)]
        return round(float(max(ends)), TIME_DECIMALS)

    @property
    def horizon(self) -> float:
        """Where follow-up is cut."""
        return round(float(self.max_follow_up or self.last_time), TIME_DECIMALS)

    @property
    def each_variable(self) -> str | None:
        return self.for_each.variable if self.for_each else None

    @property
    def has_internal_standard(self) -> bool:
        return any(isinstance(s, OwnStandard) and s.diagnosed_in for s in self.standards)

    def for_estimator(self, name: str) -> "AnalysisSettings":
        """Only what this estimator's answers depend on."""
        own = {key: getattr(self, key) for key in ESTIMATION_KEYS}
        return AnalysisSettings(**own, within=self.within, estimators={name: self.estimators[name]})

    def for_cohorts(self) -> "AnalysisSettings":
        """Only what decides who the patients are."""
        each, imputation = self.for_each, self.imputation
        return AnalysisSettings(
            select=self.select,
            by=tuple(name for name in self.by if name in (*self.select, self.each_variable)),
            for_each=each and ForEach(variable=each.variable, levels=each.levels),
            imputation=imputation
            and ImputationSettings(derived=imputation.derived, variables=imputation.variables),
            remove=self.remove,
        )
