"""The whole config, and the few top-level keys that have no module to themselves."""

from pathlib import Path
from typing import Annotated, Any

import msgspec

from stagesurv.errors import InputError, Problems, problems_at
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.annual import ANNUAL_REPORT, AnnualReport
from stagesurv.settings.base import INTERNAL, Count, Positive, Settings, must
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.population import (
    MortalitySettings,
    PopulationSettings,
    problems_between_keys,
)
from stagesurv.settings.registry import Registry
from stagesurv.settings.report import ReportSettings
from stagesurv.settings.schema import parse
from stagesurv.settings.validation import Validation
from stagesurv.settings.yaml_text import read_yaml

SlurmName = Annotated[
    str, must(pattern=r"^\w[\w.,@-]*\Z", hint="Use letters, digits, '_', '.' and '-'.")
]
# The schema of the name of an entry of `analyses`.
ENTRY_NAME = {
    "pattern": r"^[^\W_][\w.-]{0,79}(?<!\.)\Z",
    "hint": "It names files, so use up to 80 letters, digits, '_' and '-', and put other text in "
    "its title.",
}


class Simulation(Settings, frozen=True, kw_only=True):
    """The key `simulate`, which makes up the case file and the life table."""

    # The name of a module in studies/populations/.
    population: str
    patients: Annotated[int, must(minimum=100, maximum=20_000_000)] | None = None
    seed: Count = 1


class Slurm(Settings, frozen=True, kw_only=True):
    """The key `execution.slurm`, which says where a cluster's jobs are submitted."""

    account: SlurmName | None = None
    partition: SlurmName | None = None


class Execution(Settings, frozen=True, kw_only=True):
    """The key `execution`, which says how jobs are run. None of it changes a result."""

    imputations_per_job: Positive | None = None
    share_with_group: bool = False
    slurm: Slurm = Slurm()


class Config(Settings, frozen=True, kw_only=True):
    """A stagesurv config. config/README.md explains every key."""

    seed: Count = 2026
    simulate: Simulation | None = None
    registry: Registry
    life_table: LifeTableSettings
    population: PopulationSettings | None = None
    mortality: MortalitySettings | None = None
    annual_report: AnnualReport | None = None
    # The entry that `annual_report` stands for is put first among these.
    analyses: Annotated[
        dict[str, AnalysisSettings], must(maxProperties=1000, propertyNames=ENTRY_NAME)
    ] = {}
    validation: Validation | None = None
    report: ReportSettings = ReportSettings()
    execution: Execution = Execution()
    # The user's keys with their defaults, and with no preset written out. A run records them.
    written: Annotated[dict[str, Any], INTERNAL] = {}

    @classmethod
    def expand_shorthands(cls, user_keys: dict[str, Any]) -> dict[str, Any]:
        """Return the user's checked keys, with the presets and `annual_report` written out.

        `annual_report` becomes the first entry of `analyses`. The keys as they were before this
        step are kept under "written".
        """
        Problems(problems_between_keys(user_keys)).raise_any()
        analyses = user_keys["analyses"]
        if ANNUAL_REPORT in user_keys:
            if ANNUAL_REPORT in analyses:
                raise InputError(
                    f"analyses.{ANNUAL_REPORT}: the key {ANNUAL_REPORT} has that name. Rename it."
                )
            annual_report = msgspec.convert(user_keys[ANNUAL_REPORT], AnnualReport)
            analyses = {ANNUAL_REPORT: annual_report.as_entry()} | analyses
        if not analyses:
            raise InputError("the top level: asks for nothing. Add `annual_report` or `analyses`.")
        return user_keys | {
            "analyses": analyses,
            "registry": Registry.expand_shorthands(user_keys["registry"]),
            "life_table": LifeTableSettings.expand_shorthands(user_keys["life_table"]),
            "written": user_keys,
        }


def load_config(path: Path) -> Config:
    """Read and check one config file. An InputError names the file and each key at fault."""
    user_keys = read_yaml(path)
    with problems_at(f"{path.name}: "):
        return parse(Config, user_keys)
