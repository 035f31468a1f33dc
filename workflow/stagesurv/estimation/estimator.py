"""The base class of every estimator, and the one shape in which it gives its estimates."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.estimation.analysis import AnalysisSetup, GroupLabels, ImputedColumns
from stagesurv.messages import Message, Notes
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import Settings
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# An instance of the estimator's `options_type`.
Options = Any
# The choices that are made once, on the complete records, and that every imputation then uses, such
# as a model's knots. They are plain JSON, as they pass from one job to another.
ModelChoices = dict[str, Any]

# The `times` of a single value that is not about one time, such as a constant hazard ratio.
NO_TIME = np.array([np.nan])


@dataclass(frozen=True)
class Curve:
    """One measure for one group of one data set. A single value has the time NaN.

    An estimator gives the same curves, in the same order, for every data set. Where it has no
    estimate, the value is NaN and the notes say why.
    """

    measure: str
    labels: GroupLabels
    # The name of the age standard.
    standard: str
    times: Floats
    estimate: Floats
    variance: Floats
    # The notes at each time.
    notes: list[Notes]
    # The number of patients.
    n: int
    deaths: int
    at_risk: Floats | None = None
    # The number of the `n` patients who are followed from their diagnosis.
    n_diagnosed: float = np.nan
    # The patients in the sparsest age group that the standard gives weight to.
    smallest_age_group: float = np.nan
    # For a difference, the level that it is taken from, such as stage = Localised.
    versus: Subgroup = ALL_PATIENTS
    # What a hazard ratio compares, or the name of a coefficient or of another detail of a model.
    # Curves with a term get a separate table.
    term: str | Message = ""
    # The share of a life expectancy, or of the years lost, that lies past the last follow-up.
    extrapolated: float = np.nan
    # With this, `estimate` is a vector of scores to be tested against zero, not a curve in time.
    covariance: Floats | None = None
    # The next four are evidence for the reliability criteria, with one value for each time.
    # The way of age-standardising, as a position in columns.STANDARDISATIONS.
    standardised_by: Floats | None = None
    # The smallest value so far of (sum of weights)^2 / sum of squared weights, among those at risk.
    effective_at_risk: Floats | None = None
    # The most of the estimate that has rested on one patient so far.
    heaviest_patient: Floats | None = None
    # The standard's weight in age groups with nobody at risk, as a mean over the time so far.
    uninformed_weight: Floats | None = None
    # How far one more death would move the estimate. With it, pooling allows for small counts.
    one_event: Floats | None = None


class Estimator(ABC):
    """A method of estimation. It is built once per job, and then given one data set after another.

    Its estimates must not depend on which data sets it was given before.
    """

    # The name of the method in running text.
    title: ClassVar[str]
    # A sentence for the report's methods.
    description: ClassVar[str] = ""
    needs_life_table: ClassVar[bool] = True
    # The measure that can be conditioned on survival and compared between groups, if any.
    survival_measure: ClassVar[str | None] = None
    # Further measures that it always gives over time.
    other_measures: ClassVar[tuple[str, ...]] = ()
    # Its options in the config. By default it has none.
    options_type: ClassVar[type[Settings]] = Settings
    # Its time for one data set, as a multiple of Pohar Perme's. Jobs are sized by it.
    effort: ClassVar[int] = 1

    def __init__(
        self, analysis: AnalysisSetup, options: Options, model_choices: ModelChoices | None = None
    ) -> None:
        self.analysis = analysis
        self.options = options
        self.model_choices = self.choose_models() if model_choices is None else model_choices

    @classmethod
    def check(cls, options: Options, patients: pd.DataFrame, by: Sequence[str]) -> list[str]:
        """Return the variables used besides `by`. Raise InputError if the options cannot work."""
        return []

    @classmethod
    def check_settings(cls, options: Options, settings: AnalysisSettings) -> None:
        """Raise InputError if the options do not suit the rest of the analysis."""
        return

    @classmethod
    def in_words(cls, options: Options) -> str:
        """Return a sentence or two for the report's methods."""
        return cls.description or f"Estimates were also made by {cls.title}."

    def choose_models(self) -> ModelChoices:
        """Return the choices that the complete records make for all imputations, if any."""
        return {}

    @abstractmethod
    def estimate(self, imputed: ImputedColumns) -> list[Curve]:
        """Return all curves of one data set. An empty mapping stands for the complete records."""

    def estimate_each(self, data_sets: Iterable[ImputedColumns]) -> Iterator[list[Curve]]:
        """Yield the curves of each data set. An estimator may work on several of them at once."""
        return map(self.estimate, data_sets)

    def simplify(self, failed_groups: Collection[GroupLabels]) -> ModelChoices | None:
        """Return simpler models for the groups that had no estimate in some imputation.

        All imputations are then estimated again with them. The result is None if there are none.
        """
        return None
