"""A site's published incidence, mortality and prevalence, as typed records to look up.

Everything here has passed `published_rates`. A `table` is the name of one of the RATE_TABLES. A
`period` is such as "2018-2022", or is a single year.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from stagesurv.cohort.site_groups import ALL_SITES
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.columns import IMPUTED
from stagesurv.measures import (
    ANNUAL_CHANGE,
    EARLY_STAGE_SHARE,
    INCIDENCE,
    MORTALITY,
    PREVALENCE,
    Measure,
)
from stagesurv.messages import N_
from stagesurv.metadata import COHORT, MAIN, SiteDefinition
from stagesurv.rates.records import years_of
from stagesurv.reliability.verdicts import WITHHELD, Verdict
from stagesurv.reporting.builders.cells import HEADLINE_TIME
from stagesurv.reporting.estimates import TIMELESS, Estimate, Method
from stagesurv.reporting.language import _
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.text import span
from stagesurv.reporting.wording import UNSTAGED
from stagesurv.results import (
    EARLY_STAGE,
    RATE_SITES,
    RATE_TABLES,
    RATE_TRENDS,
    RATES,
    Results,
    mapped,
)
from stagesurv.results import PREVALENCE as PREVALENCE_TABLE
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

SEX, STAGE, REGION = "sex", "stage", "region"
STANDARD_NAMES = {
    "europe2013": N_("Europe 2013"),
    "europe1976": N_("Europe 1976"),
    "world": N_("World"),
    "nordic": N_("Nordic 2000"),
    "us2000": N_("United States 2000"),
    "who": N_("WHO 2000–2025"),
}


@dataclass(frozen=True, kw_only=True)
class Rate(Estimate):
    """A row of one of the RATE_TABLES. The `time` of a prevalence is its years of diagnosis."""

    # The cases, deaths or persons, rounded. It is NaN if it may not be shown.
    count: float = math.nan
    # As a proportion.
    risk_to_75: float = math.nan
    # Those of an annual change's interval.
    degrees_of_freedom: float = math.nan
    # "low" or "high", if a region differs from the whole by more than chance explains.
    flag: str = ""

    @property
    def years(self) -> tuple[int, int]:
        """The first and the last calendar year."""
        return years_of(self.period)

    @property
    def yearly_count(self) -> float:
        """The mean count in a year of the period."""
        first_year, last_year = self.years
        return self.count / (last_year - first_year + 1)


class SiteRates:
    """One site's rates. `analysis` is the site's or the entry's results, and names the groups."""

    def __init__(self, analysis: PublishedResults, site_row: Mapping[str, object]) -> None:
        """`site_row` is the site's row in the table RATE_SITES."""
        self.analysis = analysis
        self.site = str(site_row["site"])
        self.definition = SiteDefinition(
            codes=tuple(str(site_row["codes"]).split()), sex=str(site_row["sex"])
        )
        # Whether it is one of the groups that do not overlap.
        self.is_ranked = bool(site_row["in_ranking"])
        # The latest period that has rates, or "". The deaths often end a year before the cases.
        self.last_periods = {
            INCIDENCE: str(site_row["incidence_period"]),
            MORTALITY: str(site_row["mortality_period"]),
        }
        self._rates: dict[str, dict[tuple, Rate]] = {}

    @property
    def title(self) -> str:
        """The name of the site."""
        return self.analysis.site_name(self.analysis.settings.for_each_variable or "", self.site)

    @property
    def is_all_sites(self) -> bool:
        """Whether this is all cancers together."""
        return self.site == ALL_SITES

    @property
    def has_survival(self) -> bool:
        """Whether any patient of the site is in the survival analysis."""
        metadata = self.analysis.metadata
        return self.site == metadata.level or self.site in metadata.sites

    @property
    def is_of_one_sex(self) -> bool:
        """Whether the site is defined for women or for men alone."""
        return self.definition.sex != "both"

    @property
    def measures(self) -> list[Measure]:
        """Those of incidence and mortality that the site has. Both need a population."""
        return [measure for measure, period in self.last_periods.items() if period]

    @cached_property
    def standard(self) -> str:
        """The leading standard, which the pages show."""
        standards = (rate.method.standard for rate in self.all_in(RATES))
        return next(standards, UNSTANDARDISED)

    def all_in(self, table: str) -> Iterator[Rate]:
        """Yield a table's primary rates, in its order."""
        yield from self._by_key(table).values()

    def get(
        self,
        table: str,
        measure: Measure,
        group: Subgroup = ALL_PATIENTS,
        period: str | None = None,
        standard: str | None = None,
        time: float = TIMELESS,
    ) -> Rate | None:
        """Return a primary rate, which may be withheld, or None if the table has no such row.

        By default it is of the measure's latest period. It has the leading standard, unless the
        table has only crude figures.
        """
        rates = self._by_key(table)
        if table in (RATE_TRENDS, PREVALENCE_TABLE):
            period = ""
        elif period is None:
            period = self.last_periods.get(measure, self.last_periods[INCIDENCE])
        if standard is None:
            standard = self.standard if table in (RATES, RATE_TRENDS) else UNSTANDARDISED
        return rates.get((measure.name, group, period, standard, time))

    def groups(self, table: str, column: str) -> list[Subgroup]:
        """Return a group for each level of one column, in the table's order."""
        groups = dict.fromkeys(rate.group for rate in self.all_in(table))
        return [group for group in groups if group.variables == {column}]

    @cached_property
    def sexes(self) -> list[Subgroup]:
        """A group for each sex. There are none for a site of one sex."""
        sexes = self.groups(RATES, SEX) or self.groups(PREVALENCE_TABLE, SEX)
        return sexes if len(sexes) > 1 and not self.is_of_one_sex else []

    def by_region(self, measure: Measure) -> list[Rate | None]:
        """Return the latest incidence or mortality of each region."""
        return [self.get(RATES, measure, region) for region in self.groups(RATES, REGION)]

    def periods(self, measure: Measure) -> list[str]:
        """Return the entry's periods. The last is cut short if a measure's data end within it."""
        last_period = self.last_periods.get(measure, self.last_periods[INCIDENCE])
        if not last_period:
            return []
        start = years_of(last_period)[0]
        earlier = [period for period in self.analysis.periods if years_of(period)[1] < start]
        return [*earlier, last_period]

    @cached_property
    def single_years(self) -> list[str]:
        """The calendar years that have rows, from the earliest."""
        periods = {rate.period for rate in self.all_in(RATES)}
        return sorted(period for period in periods if len(set(years_of(period))) == 1)

    @cached_property
    def prevalence_times(self) -> list[float]:
        """The numbers of years of diagnosis for which there is a prevalence, from the fewest."""
        return sorted({rate.time for rate in self.all_in(PREVALENCE_TABLE)})

    @property
    def prevalence_year(self) -> int:
        """The year at whose end the prevalent persons are alive."""
        return next(self.all_in(PREVALENCE_TABLE)).years[1]

    def years_of_diagnosis(self, time: float) -> str:
        """Return the calendar years of a prevalence of `time` years, such as 2018-2022."""
        return span(self.prevalence_year - round(time) + 1, self.prevalence_year)

    def prevalence(self, time: float, group: Subgroup = ALL_PATIENTS) -> Rate | None:
        """Return the prevalence of those diagnosed in the last `time` years."""
        return self.get(PREVALENCE_TABLE, PREVALENCE, group, time=time)

    @cached_property
    def has_unstaged(self) -> bool:
        """Whether its rates are by recorded stage, and some tumours have none."""
        return any(
            rate.has_value and rate.group.level(STAGE) == UNSTAGED for rate in self.all_in(RATES)
        )

    @property
    def has_imputed_shares(self) -> bool:
        """Whether its shares diagnosed early use imputed stages."""
        return any(share.method.missing_data == IMPUTED for share in self.all_in(EARLY_STAGE))

    @cached_property
    def early_stages(self) -> list[str]:
        """The levels of stage that count as early. There are none if the site has no such share."""
        if not any(share.has_value for share in self.all_in(EARLY_STAGE)):
            return []
        rows = self.analysis.results.tables[EARLY_STAGE]
        return rows.loc[rows["site"] == self.site, "early_stages"].iloc[0].split(" | ")

    def _rows(self, table: str) -> pd.DataFrame:
        """Return the site's primary rows of a published table."""
        rows = self.analysis.table(table)
        if rows.empty:
            return rows
        return primary_rate_rows(with_shown_counts(rows[rows["site"] == self.site], self.analysis))

    def _by_key(self, table: str) -> dict[tuple, Rate]:
        """Return a table's primary rates by their measure, group, period, standard and time."""
        if table not in self._rates:
            # These two tables have only one period, so it is not needed to look a row up.
            has_periods = table not in (RATE_TRENDS, PREVALENCE_TABLE)
            rates = {}
            for row in self._rows(table).to_dict("records"):
                rate = rate_of(row, table)
                period = rate.period if has_periods else ""
                rates[row["measure"], rate.group, period, row["standard"], rate.time] = rate
            self._rates[table] = rates
        return self._rates[table]


def rates_by_site(analysis: PublishedResults) -> dict[str, SiteRates]:
    """Return the rates of each site in some results, also of a site that has no survival."""
    sites = analysis.results.tables.get(RATE_SITES)
    if sites is None:
        return {}
    # A saved table has no value in place of an empty text.
    rows = sites.astype(object).where(sites.notna(), "").to_dict("records")
    return {str(row["site"]): SiteRates(analysis, row) for row in rows}


def latest_rates(entry: PublishedResults) -> dict[tuple[str, str], Rate]:
    """Return each site's latest rates and its prevalence, by the site and the measure."""
    figures = []
    for rates in rates_by_site(entry).values():
        figures += [rates.get(RATES, measure) for measure in rates.measures]
        figures.append(rates.prevalence(HEADLINE_TIME))
    return {(rate.site, rate.method.measure): rate for rate in figures if rate}


def with_rates(site: Results, tables: Mapping[str, pd.DataFrame]) -> Results:
    """Return a site's results with its rows of those among `tables` that are about rates."""
    rate_tables = {
        name: tables[name][tables[name]["site"] == site.metadata.level]
        for name in (*RATE_TABLES, RATE_SITES)
        if name in tables
    }
    return replace(site, tables=site.tables | rate_tables)


def with_shown_counts(rows: pd.DataFrame, analysis: PublishedResults) -> pd.DataFrame:
    """Return published rows with NaN for each count that may not be shown.

    One such count is the 1 that stands for any small count. And a prevalence or an imputed count is
    itself an estimate, so it is withheld with its row.
    """
    if "count" not in rows:
        return rows.assign(count=math.nan)
    is_estimate = (rows["measure"] == PREVALENCE.name) | (rows["missing_data"] == IMPUTED)
    is_withheld = is_estimate & (rows["support"] == WITHHELD)
    is_small = analysis.rules.is_small(rows["count"])
    return rows.assign(count=rows["count"].mask(is_small | is_withheld))


def primary_rate_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows without those by recorded stage, for each site that has imputed ones.

    The rows by recorded stage go all together, as the unstaged are among the imputed stages too.
    """
    is_imputed = rows["missing_data"] == IMPUTED
    is_by_stage = mapped(rows["group"], lambda group: STAGE in group.variables, bool)
    depends_on_stage = (rows["measure"] == EARLY_STAGE_SHARE.name) | is_by_stage
    has_imputed_rows = rows["site"].isin(rows.loc[is_imputed, "site"])
    return rows[is_imputed | ~(depends_on_stage & has_imputed_rows)]


def rate_standard_title(name: str) -> str:
    """Return how a rate is standardised, from its key in the column `standard`."""
    if name == UNSTANDARDISED:
        return _("not standardised")
    label = _(STANDARD_NAMES[name]) if name in STANDARD_NAMES else name
    return _("age-standardised ({standard})", standard=label)


def rate_of(row: Mapping, table: str) -> Rate:
    """Return a published row of a table as a record."""
    measure = row["measure"]
    if table == RATE_TRENDS:
        # The column `measure` of this table names the rate that changes.
        measure = ANNUAL_CHANGE.name
    return Rate(
        method=Method("", measure, row["missing_data"], MAIN, row["standard"]),
        site=row["site"],
        period=row["period"],
        approach=COHORT,
        group=row["group"],
        time=float(row.get("years", TIMELESS)),
        value=row["estimate"],
        se=row.get("se", math.nan),
        lower=row.get("lower", math.nan),
        upper=row.get("upper", math.nan),
        verdict=Verdict.of_row(row),
        notes=row["note"],
        count=row.get("count", math.nan),
        risk_to_75=row.get("risk_to_75", math.nan),
        degrees_of_freedom=row.get("df", math.nan),
        flag=row.get("flag", ""),
    )
