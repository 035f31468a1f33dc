"""A resampling study as its jobs need it. The rules read it, so it is plain data."""

from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import Record
from stagesurv.settings.imputation import ImputationSettings


class Mechanism(Record, frozen=True, kw_only=True):
    """The coefficients that `mechanisms` explains, and the share that they should remove."""

    name: str
    intercept: float = 0.0
    time: float = 0.0
    dead: float = 0.0
    age: float = 0.0
    age_squared: float = 0.0
    levels: dict[str, dict[str, float]] = {}
    age_mean: float
    age_sd: float
    share_missing: float = 0.0


class Sampling(Record, frozen=True, kw_only=True):
    """All that a sample's result depends on, besides its mechanism and its outcome form."""

    seed: int
    analysis: str
    variable: str
    complete_in: tuple[str, ...]
    patients: int
    settings: AnalysisSettings
    imputation: ImputationSettings
    imputed_by: tuple[str, ...]
    scales: tuple[str, ...]


class Study(Record, frozen=True, kw_only=True):
    unit: str
    # By the name of its working files.
    mechanisms: dict[str, Mechanism]
    population: int
    sampling: Sampling
