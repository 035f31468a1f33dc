"""The publication rules' thresholds."""

from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any, Self

import yaml

from stagesurv.paths import RESOURCES
from stagesurv.settings.base import as_written
from stagesurv.settings.report import Publication

# The rules that a value breaks by being above them. It breaks the others by being below.
CEILINGS = (
    *("max_standard_error", "caution_heaviest_patient", "caution_leverage"),
    *("caution_uninformed_weight", "caution_outside_standard", "caution_late_deaths"),
    *("caution_rise", "caution_model_gap", "caution_extrapolated"),
    *("caution_left_out", "caution_uneven_deaths", "caution_rounding"),
)


@dataclass(frozen=True)
class Thresholds:
    """0 switches a rule off. resources/publication_rules.yaml says what each means."""

    min_patients: int = 0
    min_deaths: int = 0
    min_at_risk: int = 0
    min_per_age_group: int = 0
    max_standard_error: float = 0
    hide_counts_below: int = 0
    counts: str = "rounded"
    merge_age_groups_below: int = 0
    min_recorded_share: float = 0
    caution_recorded_share: float = 0
    caution_effective_at_risk: float = 0
    caution_heaviest_patient: float = 0
    caution_leverage: float = 0
    caution_uninformed_weight: float = 0
    caution_outside_standard: float = 0
    caution_late_deaths: float = 0
    caution_window_filled: float = 0
    caution_rise: float = 0
    caution_model_gap: float = 0
    caution_extrapolated: float = 0
    caution_left_out: float = 0
    caution_uneven_deaths: float = 0
    caution_rounding: float = 0

    @classmethod
    def from_config(cls, publication: Publication) -> Self:
        own = as_written(publication)
        preset = own.pop("preset")
        given = {} if preset == "none" else _presets()["default"] | _presets()[preset]
        return cls(**given | own)

    @classmethod
    def default(cls) -> Self:
        return cls.from_config(Publication())

    def with_all_of(self, other: "Thresholds") -> Self:
        """The stricter of each rule."""
        both = {name: (value, getattr(other, name)) for name, value in asdict(self).items()}
        stricter: dict[str, Any] = {
            name: min(filter(None, own), default=0) if name in CEILINGS else max(own)
            for name, own in both.items()
        }
        return replace(self, **stricter | {"counts": self.counts})

    def only_cautions(self) -> Self:
        return type(self)(**{k: v for k, v in asdict(self).items() if k.startswith("caution_")})

    @property
    def least_patients(self) -> int:
        """An estimate from a handful of patients would give their number away."""
        return max(self.min_patients, self.hide_counts_below)


@cache
def _presets() -> dict[str, dict[str, Any]]:
    return yaml.safe_load((RESOURCES / "publication_rules.yaml").read_bytes())
