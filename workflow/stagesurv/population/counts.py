"""The residents and the deaths from which the annual report's rates are made."""

from dataclasses import dataclass

import pandas as pd

from stagesurv.analysis.plan import Plan
from stagesurv.cohort.ordering import digest_of
from stagesurv.messages import Finding, Message


@dataclass(frozen=True)
class YearbookCounts:
    """The checked population and deaths, as long tables.

    They are of only those sexes, regions and years whose tumours count for incidence.

    Both have the columns `year`, `age_from` and `age_to`. The last is the first age that is not
    included, and is infinite in the open group. Both have `sex`, and the region variable if their
    `by` lists it. These are categorical, with the registry's names and levels.

    `population` has `person_years`. It has a row for each level, year and group of ages, and its
    groups run from age 0 without a gap. Its years have no gap, but may start after the first cases.

    `deaths` has `code` and `deaths`, and a cell without a row has no deaths. Each year that the
    file covers has a row, and so has each group of ages. Each group is made of whole groups of the
    population. The code is a level of the site variable, if that holds names. Otherwise it is an
    ICD-10 code, or ranges such as "C33-C34" or "C17, C22-C25". No death is under two codes.
    `causes.causes_in_group` says which codes belong to a site group.
    """

    population: pd.DataFrame
    deaths: pd.DataFrame | None = None
    # How the files were read, with all that was left out of them.
    notes: tuple[Message, ...] = ()
    warnings: tuple[Finding, ...] = ()
    # Whether the deaths could not be limited to those people, and so give no rate.
    has_deaths_of_others: bool = False

    @property
    def digest(self) -> str:
        """A checksum of the two tables."""
        if self.deaths is None:
            return digest_of(self.population)
        deaths_digest = digest_of(self.deaths.astype({"code": "category"}))
        return f"{digest_of(self.population)}{deaths_digest}{self.has_deaths_of_others:d}"

    def summary_lines(self) -> list[str]:
        """Return the lines in which `stagesurv check` says what was read."""
        lines = []
        tables = (
            ("Population", self.population, "person_years", "residents"),
            ("Mortality", self.deaths, "deaths", "deaths from tumours"),
        )
        for title, table, column, noun in tables:
            if table is None:
                continue
            first_year, last_year = table["year"].min(), table["year"].max()
            by = ", ".join(table.select_dtypes("category").columns)
            total = table.loc[table["year"] == last_year, column].sum()
            lines += [
                f"{title}: {total:,.0f} {noun} in {last_year}",
                f"  years {first_year} to {last_year}, by {by}, in "
                f"{table['age_from'].nunique()} age groups up to {table['age_from'].max():.0f}+",
            ]
        return [*lines, *(f"  {note}" for note in self.notes)]

    def added_to(self, plan: Plan) -> Plan:
        """Return the plan with these notes and warnings among those about the files."""
        summary = plan.summary
        notes = (*summary.notes, *self.notes)
        warnings = (*summary.warnings, *self.warnings)
        return plan.but(
            summary=summary.but(notes=notes, warnings=warnings), counts_digest=self.digest
        )
