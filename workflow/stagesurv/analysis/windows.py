"""A unit's patients as each of its analyses and imputation models has them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from stagesurv.analysis.gathering.sources import Cohorts, placed
from stagesurv.analysis.plan import Source
from stagesurv.cohort.window import select_window
from stagesurv.columns import SITE_ROW
from stagesurv.imputation.imputation import Imputation
from stagesurv.settings.analyses import Period, Window


def windows_of(
    unit: str,
    periods: Mapping[str, tuple[Window | None, Period | None]],
    sources: Sequence[Source],
    cohorts: Cohorts,
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Analyses that follow one another with the same patients get the same frame."""
    diagnosed = cohorts(unit)
    if sources:
        diagnosed = diagnosed.assign(**{SITE_ROW: np.arange(len(diagnosed))})

    @lru_cache(maxsize=1)
    def in_window(window: Window | None, period: Period | None) -> pd.DataFrame:
        return select_window(diagnosed, window, period)

    for name, own in periods.items():
        yield name, in_window(*own)
    if sources:
        yield from zip((own.name for own in sources), placed(unit, sources, cohorts), strict=True)


def in_rows_of(patients: pd.DataFrame, imputations: Iterable[Imputation]) -> Iterator[Imputation]:
    """A site's imputations for one window. An analysis's own need no change."""
    for own in imputations:
        yield own.among(patients[SITE_ROW].to_numpy()) if SITE_ROW in patients else own
