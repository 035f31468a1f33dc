"""What the population and the deaths must match: the registry's tumours, levels and years."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.analysis.cohorts import checked_entry
from stagesurv.cohort.selection import Ingested
from stagesurv.cohort.site_codes import is_icd10
from stagesurv.life_tables.labels import FEMALE, MALE, sex_of
from stagesurv.life_tables.matching import ADULT_AGES, MIN_SEX_GAP, Coding
from stagesurv.messages import Finding
from stagesurv.reading.codes import bare_icd_code
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.annual import ANNUAL_REPORT


@dataclass(frozen=True)
class RegistryCases:
    """The tumours that the rates will count."""

    # They have `age`, `diagnosis_year` and categorical variables, and may have `dead`.
    tumours: pd.DataFrame
    # The years of the report.
    years: range
    # The names of the variables that hold these.
    site: str | None = None
    region: str | None = None
    # For each variable and level, the other spellings that mean it.
    aliases: Mapping[str, Mapping[str, list[str]]] = field(default_factory=dict)
    # The variables by which the report takes only some of the registry's tumours.
    selected_variables: tuple[str, ...] = ()
    # The life table with the cases' levels, which can tell what bare codes of sex mean.
    life_table: pd.DataFrame | None = None
    # What may surprise about the tumours that the rates lack.
    warnings: tuple[Finding, ...] = ()

    @cached_property
    def variables(self) -> list[str]:
        """The names of the variables that have levels."""
        return list(self.tumours.select_dtypes("category").columns)

    @cached_property
    def has_coded_sites(self) -> bool:
        """Whether the sites are ICD-10 codes, and not names."""
        return self.site in self.variables and is_icd10(self.tumours[self.site])

    def site_categories(self, tumours: pd.DataFrame) -> pd.Series:
        """Return the site of each of some tumours, as a name or a three-character code."""
        sites = tumours[self.site]
        if not self.has_coded_sites:
            return sites
        return sites.map(
            lambda code: bare_icd_code(code).replace(" ", "")[:3].upper(), na_action="ignore"
        )

    def coding(self, variable: str) -> Coding:
        """Return the levels of a variable, with their other spellings."""
        aliases = self.aliases.get(variable, {})
        levels = self.tumours[variable].cat.categories
        return Coding({level: aliases.get(level, []) for level in levels})

    def sexes(self) -> dict[str, str]:
        """Return MALE or FEMALE for each level of sex, if its word or the life table tells."""
        levels = list(self.tumours["sex"].cat.categories)
        sex_by_level = {level: sex for level in levels if (sex := sex_of(level, levels))}
        table = self.life_table
        if sex_by_level or table is None or "sex" not in table:
            return sex_by_level
        adults = table[
            table["age"].between(ADULT_AGES.start, ADULT_AGES.stop) & (table["rate"] > 0)
        ]
        log_rates = np.log(adults["rate"]).groupby(adults["sex"], observed=True).mean()
        if not log_rates.max() - log_rates.min() > MIN_SEX_GAP:
            return {}
        return {str(log_rates.idxmin()): FEMALE, str(log_rates.idxmax()): MALE}


def cases_of_report(ingested: Ingested, settings: AnalysisSettings) -> RegistryCases:
    """Return the tumours that count for incidence. `settings` are the annual report's entry."""
    counting = checked_entry(ingested, ANNUAL_REPORT, settings, ANNUAL_REPORT).counting()
    first_year, last_year = counting.years
    return RegistryCases(
        tumours=counting.cases[counting.is_counted],
        years=range(first_year, last_year + 1),
        site=settings.for_each_variable,
        region=settings.group_columns["region"],
        aliases=ingested.summary.aliases,
        selected_variables=counting.selected_variables(),
        life_table=ingested.life_table,
        warnings=tuple(counting.warnings_of_later_years()),
    )
