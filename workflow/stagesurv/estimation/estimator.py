"""What every estimator provides, and the one shape in which it answers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.estimation.analysis import Analysis, Filled, Labels
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import Settings

# An instance of the estimator's `options_type`.
Options = Any
# Choices made once, on the complete records, that every imputation then uses. Plain JSON.
Shared = dict[str, Any]


@dataclass(frozen=True)
class Curve:
    """One measure for one group of one data set. A single value has the time NaN.

    An estimator gives the same curves, in the same order, for every data set. Where it has no
    answer the estimate is NaN and the note says why.
    """

    measure: str
    labels: Labels
    standard: str
    times: Floats
    estimate: Floats
    variance: Floats
    # One per time; "" where there is nothing to say.
    notes: Sequence[str]
    n: int
    deaths: int
    at_risk: Floats | None = None
    # Of the `n`, those who are followed from their diagnosis.
    n_diagnosed: float = np.nan
    # Patients in the sparsest age group that the standard gives weight to.
    smallest_age_group: float = np.nan
    # The reference of a difference, such as "stage = Localised".
    versus: str = ""
    # Names a coefficient or other detail of a model. Such curves get a table of their own.
    term: str = ""
    # The share of a life expectancy, or of the years lost, that lies past the last follow-up.
    extrapolated: float = np.nan
    # With this, `estimate` is a vector of scores to be tested against zero, not a curve in time.
    covariance: Floats | None = None
    # Evidence for the test of support, one value per time. Each is described in columns.py.
    # A place in columns.STANDARDISATIONS.
    standardised_by: Floats | None = None
    effective_at_risk: Floats | None = None
    heaviest_patient: Floats | None = None
    uninformed_weight: Floats | None = None
    # How far one more death would move the estimate. With it, pooling allows for small counts.
    one_event: Floats | None = None


class Estimator(ABC):
    """Built once per job, then asked about one data set after another.

    An answer must not depend on which data sets were asked about before.
    """

    # The name of the method in running text.
    title: ClassVar[str]
    description: ClassVar[str] = ""
    needs_life_table: ClassVar[bool] = True
    # The measure that can be conditioned on survival and compared between groups, if any.
    survival_measure: ClassVar[str | None] = None
    # Further measures that it always gives over time.
    other_measures: ClassVar[tuple[str, ...]] = ()
    # Its options in the config; by default it has none.
    options_type: ClassVar[type[Settings]] = Settings
    # Its time for one data set beside Pohar Perme's, by which jobs are sized.
    effort: ClassVar[int] = 1

    def __init__(self, analysis: Analysis, options: Options, shared: Shared | None = None) -> None:
        self.analysis = analysis
        self.options = options
        self.shared = self.prepare() if shared is None else shared

    @classmethod
    def check(cls, options: Options, patients: pd.DataFrame, by: Sequence[str]) -> list[str]:
        """Return the variables used besides `by`; raise InputError if the options cannot work."""
        return []

    @classmethod
    def check_settings(cls, options: Options, settings: AnalysisSettings) -> None:
        """Raise InputError if the options do not suit the rest of the analysis."""
        return

    @classmethod
    def in_words(cls, options: Options) -> str:
        """A sentence or two for the report's methods."""
        return cls.description or f"Estimates were also made by {cls.title}."

    def prepare(self) -> Shared:
        return {}

    @abstractmethod
    def estimate(self, filled: Filled) -> list[Curve]: ...

    def simplify(self, failed: Collection[Labels]) -> Shared | None:
        """Simpler choices for groups with no estimate in some imputation; None if there are none.

        All imputations are then estimated again with them.
        """
        return None
