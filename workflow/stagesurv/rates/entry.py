"""Join the sites' tables of incidence, mortality and prevalence into the annual report's."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from stagesurv.quality.records import QualityCell
from stagesurv.quality.table import deaths_to_cases_cells
from stagesurv.rates.records import TumourSummary
from stagesurv.results import DEATHS_TO_CASES, RATE_SITES, RATE_TABLES, TUMOUR_FLOW
from stagesurv.saved_results import with_saved_digits
from stagesurv.settings.base import as_data
from stagesurv.subgroups import ALL_PATIENTS

Tables = Mapping[str, pd.DataFrame]


def joined_rate_tables(summary: TumourSummary, sites: Sequence[Tables]) -> dict[str, pd.DataFrame]:
    """Return the tables that any site has, with the digits of their files, and the flow."""
    tables = {}
    for name in (*RATE_TABLES, RATE_SITES):
        if parts := [site[name] for site in sites if name in site]:
            tables[name] = with_saved_digits(pd.concat(parts, ignore_index=True))
    return tables | {TUMOUR_FLOW: pd.DataFrame(as_data(summary.flow))}


def quality_cells(tables: Tables) -> Iterator[QualityCell]:
    """Yield each site's yearly ratio of deaths to cases, as an indicator of quality."""
    if DEATHS_TO_CASES not in tables:
        return
    rows = tables[DEATHS_TO_CASES]
    is_yearly = (rows["group"] == ALL_PATIENTS) & rows["period"].str.isdecimal()
    by_site = rows[is_yearly].groupby("site", sort=False)
    for site, of_site in by_site:
        years = of_site["period"].to_numpy(int)
        deaths, cases = (
            np.nan_to_num(of_site[name].to_numpy(float)) for name in ("count", "cases")
        )
        yield from deaths_to_cases_cells(str(site), years, deaths, cases, len(by_site))
