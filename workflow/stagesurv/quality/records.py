"""What a plan keeps about the quality of registration. This module must not import pandas."""

import math
from enum import StrEnum

from stagesurv.settings.base import Record


class QualityCell(Record, frozen=True, kw_only=True):
    """One indicator of the quality of registration, in one site, year and region.

    The fields are the columns of the table `quality`, which docs/quality.md describes.
    """

    # A site's name, or "all".
    site: str
    year: int
    # A region, or "all".
    region: str
    indicator: str
    value: float
    expected: float | None
    # The count behind the value.
    n: int
    z: float | None
    # "", "low", "high", "starts" or "stops".
    flag: str

    @property
    def is_tested(self) -> bool:
        """Whether there were enough years and events for a test. A life table needs none."""
        # A z that is absent is None in a plan, and NaN in a table.
        has_z = self.z is not None and not math.isnan(self.z)
        return has_z or bool(self.flag) or self.indicator == FlawKind.LIFE_TABLE


class FlawKind(StrEnum):
    """What is wrong in some years. It says what the `ratios` of a `Flaw` are."""

    # In calendar time: the recorded deaths over those expected.
    DEATHS = "deaths"
    # In calendar time: the life table's rates over the likely ones.
    LIFE_TABLE = "life_table"
    # By year of diagnosis: the registered cases over those expected.
    CASES = "cases"
    # By year of diagnosis: the share of the cases that have follow-up, over the usual share.
    CERTIFICATE_ONLY = "certificate_only"
    # By year of diagnosis: 1 minus the share of the patients who are lost beyond those expected.
    LOST = "lost"
    # By year of diagnosis: 0, before a site or a region starts or after it stops.
    ABSENT = "absent"


class Flaw(Record, frozen=True, kw_only=True):
    """Some consecutive years, or half years, in which some patients' data are flawed."""

    kind: FlawKind
    # The flaw concerns the patients who have this level of this variable, which is usually the
    # region. A level of None is a missing value. Without a variable it concerns all the patients.
    variable: str | None = None
    level: str | None = None
    # It does not concern an analysis that is grouped by this variable. A region that joins the
    # registry changes the totals, but not the estimates of the other regions.
    unless_grouped_by: str | None = None
    # When it begins, as a decimal year, and the years that each of its ratios stands for.
    start: float
    step: float = 1.0
    # Sound data would have ratios of 1. They are all below 1, or all above.
    ratios: tuple[float, ...]
    # Whether it is likely to caution an estimate of the analysis whose plan has it.
    is_notable: bool = False

    @property
    def end(self) -> float:
        """When it ends, as a decimal year."""
        return self.start + self.step * len(self.ratios)

    @property
    def is_of_absent_regions(self) -> bool:
        """Whether it is the cases that a total lacks while some regions are not registered."""
        return self.unless_grouped_by is not None

    @property
    def is_shortfall(self) -> bool:
        """Whether its ratios are below 1."""
        return self.ratios[0] < 1
