"""What a plan keeps about the tumours that count for incidence.

The Snakefile reads these records, so this module must not import pandas.
"""

from collections.abc import Sequence

from stagesurv.metadata import SiteDefinition
from stagesurv.quality.records import Flaw, FlawKind
from stagesurv.settings.analyses import Standards
from stagesurv.settings.base import Codes, Record
from stagesurv.settings.config import Config

# A first and a last calendar year.
Years = tuple[int, int]


class TumourStep(Record, frozen=True, kw_only=True):
    """The tumours that one rule concerns. The fields are the columns of the table `tumour_flow`."""

    # A site's name, or "all" for the whole file.
    site: str
    # In English, as the appendix shows it.
    reason: str
    # What they are left out of: "both", "survival", "incidence" or "neither".
    applies_to: str
    count: int


class Causes(Record, frozen=True, kw_only=True):
    """Some causes of death, as ICD-10 codes and ranges or as names of sites."""

    codes: tuple[str, ...]
    # The level of sex that they are limited to, if any.
    sex: str | None = None


class RateSite(Record, frozen=True, kw_only=True):
    """All that one site's rates depend on, besides the population and the deaths."""

    name: str
    definition: SiteDefinition
    # For a site of one sex, that sex's level.
    sex: str | None = None
    # The length and a checksum of its table of tumours.
    tumours: int = 0
    digest: str = ""
    # The registry's levels of stage, and those to which the codes of the site's imputations refer.
    stage_levels: tuple[str, ...] = ()
    stages_of_cohort: tuple[str, ...] = ()
    # The levels of its tumours that mean in situ, unless it is meant to have such tumours.
    in_situ_stages: tuple[str, ...] = ()

    # The report's years, its periods from the earliest, and the day on which follow-up ends.
    years: Years
    periods: tuple[Years, ...]
    closing_date: str
    # The years among those in which the registry, or this site, is not wholly registered.
    unregistered_years: tuple[int, ...] = ()
    flaws: tuple[Flaw, ...] = ()
    # If the case files have ages in groups, or one age such as 85+ for the oldest, the ages at
    # which the tumours can be divided.
    age_starts: tuple[float, ...] | None = None

    # The registry's name for the region.
    region_variable: str | None = None
    # The variables by which the report selects its tumours, besides the site, region and year.
    selected_by: tuple[str, ...] = ()

    # Its deaths are those from `causes` that are not from any of `other_causes`.
    causes: tuple[str, ...] = ()
    other_causes: tuple[Causes, ...] = ()
    # If the report selects some sites, their codes. Other deaths do not count.
    selected_causes: tuple[str, ...] | None = None
    # The registry's tumours with each of its codes, and with those nearby that a range of causes
    # could also hold.
    cases_by_code: dict[str, int] = {}
    # For each of its site codes, the tumours whose patients have died.
    dead_by_code: dict[str, int] = {}

    @property
    def staged(self) -> bool:
        """Whether the site has figures by stage."""
        return self.definition.staged

    @property
    def absent_years_by_region(self) -> dict[str, set[int]]:
        """The years before a region starts and after it stops, for each region that does."""
        years_by_region: dict[str, set[int]] = {}
        for flaw in self.flaws:
            if flaw.kind is FlawKind.ABSENT and flaw.level:
                years_by_region.setdefault(flaw.level, set()).update(_years_of_flaw(flaw))
        return years_by_region

    @property
    def total_lacks_absent_regions(self) -> bool:
        """Whether those regions joined or left the registry, and were not merely renamed."""
        return any(flaw.is_of_absent_regions for flaw in self.flaws)

    def with_flaws(self, flaws: Sequence[Flaw]) -> "RateSite":
        """Return the record with those of the site's flaws that bear on its counts."""
        unregistered_years = set(self.unregistered_years)
        for flaw in flaws:
            if flaw.kind is FlawKind.ABSENT and not flaw.variable:
                unregistered_years.update(_years_of_flaw(flaw))
        kinds = (FlawKind.CASES, FlawKind.ABSENT, FlawKind.DEATHS)
        return self.but(
            unregistered_years=tuple(sorted(unregistered_years)),
            flaws=tuple(flaw for flaw in flaws if flaw.kind in kinds),
        )


def _years_of_flaw(flaw: Flaw) -> range:
    return range(int(flaw.start), int(flaw.end))


class StagePlan(Record, frozen=True, kw_only=True):
    """What a site's figures by stage take from the plan of its survival."""

    variable: str
    # The years in which enough stages are recorded.
    years: Years
    # The number of imputations, which is 0 if nothing is imputed.
    m: int


class RateSettings(Record, frozen=True, kw_only=True):
    """The keys of the config that only rates depend on, so that they rerun no survival."""

    standards: Standards | None = None
    early_stages: Codes | None = None
    confidence_level: float = 0.95
    seed: int = 0

    @classmethod
    def of(cls, config: Config) -> "RateSettings":
        """Return those of a config that has an annual report."""
        report = config.annual_report
        assert report
        return cls(
            standards=report.rate_standards,
            early_stages=report.early_stages,
            confidence_level=report.confidence_level,
            seed=config.seed,
        )


class TumourSummary(Record, frozen=True, kw_only=True):
    """The sites of the annual report that have tumours, and how those were chosen."""

    # By the name of the site's unit. A site without survival has such a name too.
    sites: dict[str, RateSite]
    flow: list[TumourStep]
    # The rules that leave out some tumours, and of which it is not said what they apply to.
    undeclared_rules: list[str] = []


def years_of(period: str) -> Years:
    """Return the first and the last year of a period such as "2018-2022", or of a single year."""
    return int(period[:4]), int(period[-4:])
