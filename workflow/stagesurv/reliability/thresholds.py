"""The thresholds of the reliability criteria and of disclosure control."""

from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any, Self

from stagesurv.resource_files import read_resource
from stagesurv.settings.base import as_written
from stagesurv.settings.report import Publication

# The thresholds that a value breaks by being above them. It breaks the others by being below.
UPPER_LIMITS = (
    "max_standard_error",
    "caution_heaviest_patient",
    "caution_leverage",
    "caution_uninformed_weight",
    "caution_outside_standard",
    "caution_late_deaths",
    "caution_rise",
    "caution_model_gap",
    "caution_extrapolated",
    "caution_left_out",
    "caution_uneven_deaths",
    "caution_rounding",
    "caution_bias",
)


@dataclass(frozen=True)
class Thresholds:
    """The keys of `report.publication`. A threshold of 0 switches its rule off.

    resources/publication_rules.yaml has the defaults, and says what each means.
    """

    min_patients: int = 0
    min_deaths: int = 0
    min_at_risk: int = 0
    min_per_age_group: int = 0
    max_standard_error: float = 0
    hide_counts_below: int = 0
    counts: str = "rounded"
    merge_age_groups_below: int = 0
    min_recorded_share: float = 0
    min_reached_share: float = 0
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
    caution_bias: float = 0

    @classmethod
    def from_config(cls, publication: Publication) -> Self:
        """Return the config's thresholds, with those of its preset for the keys that it lacks."""
        # A key that the config does not set is absent from this dictionary.
        config_values = as_written(publication)
        preset = config_values.pop("preset")
        if preset == "none":
            return cls(**config_values)
        # The config overrides its preset, which overrides the defaults.
        return cls(**_presets()["default"] | _presets()[preset] | config_values)

    @classmethod
    def default(cls) -> Self:
        """Return the thresholds by which the tables of a results folder are judged."""
        return cls.from_config(Publication())

    def stricter_with(self, other: "Thresholds") -> Self:
        """Return the stricter of each threshold here and in `other`.

        An upper limit of 0 is switched off, so any other is stricter. `counts` is no threshold, and
        stays as it is here.
        """
        stricter_values: dict[str, Any] = {}
        for name, value in asdict(self).items():
            both_values = (value, getattr(other, name))
            if name in UPPER_LIMITS:
                stricter_values[name] = min((limit for limit in both_values if limit), default=0)
            elif name != "counts":
                stricter_values[name] = max(both_values)
        return replace(self, **stricter_values)

    def only_cautions(self) -> Self:
        """Return these thresholds with every rule that withholds something switched off."""
        values = asdict(self)
        return type(self)(**{name: values[name] for name in values if name.startswith("caution_")})

    @property
    def has_cautions(self) -> bool:
        """Whether any criterion for caution is switched on."""
        return self.only_cautions() != type(self)()

    @property
    def least_patients(self) -> int:
        """The fewest patients whose estimate is shown.

        It is never below `hide_counts_below`, because an estimate would give so small a count away.
        """
        return max(self.min_patients, self.hide_counts_below)


@cache
def _presets() -> dict[str, dict[str, Any]]:
    return read_resource("publication_rules.yaml")
