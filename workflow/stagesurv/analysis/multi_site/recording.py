"""The years and the periods in which a site has a view's variables recorded well enough.

A registry may have begun to record stage late, or not record it for some sites. A view then has
estimates only for the years in which enough patients have all its variables.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stagesurv.analysis.periods import dates_within, name_of_dates
from stagesurv.analysis.plan import DataSpan, RecordingGap, SitePlan, YearRange
from stagesurv.arrays import Mask
from stagesurv.cohort.window import is_diagnosed_in
from stagesurv.metadata import ReportPeriod
from stagesurv.settings.analyses import AnalysisSettings, Period
from stagesurv.settings.imputation import ImputationSettings

# The default of the key `least_recorded`.
MIN_RECORDED_SHARE = 0.2
# A site group has a view only for the years in which each member of this share of it has the view.
LARGE_MEMBER_SHARE = 0.1
# Years at either end that have fewer patients together are not told apart from the others.
MIN_PATIENTS_TO_CUT_OFF = 20


def recorded_years(years: pd.Series, is_recorded: Mask, least_share: float) -> YearRange | None:
    """Return the run of years in which a value is most clearly recorded for over `least_share`.

    That is the run with the largest surplus of recorded patients over that share. It is None if no
    run has a surplus.

    Args:
        years: Each patient's year of diagnosis.
        is_recorded: Which patients have the value.
        least_share: The share of the patients who must have it.
    """
    first_year = int(years.min())
    offsets = (years - years.min()).to_numpy()
    # Position i of these two arrays has the total of the years before `first_year + i`.
    patients_before = np.append(0, np.cumsum(np.bincount(offsets)))
    surplus_before = np.append(0.0, np.cumsum(np.bincount(offsets, is_recorded - least_share)))
    # The cell (start, stop) has the surplus of the years from `start` until just before `stop`.
    surplus_of_run = np.triu(surplus_before[None, :] - surplus_before[:, None])
    if surplus_of_run.max() <= 0:
        return None
    start, stop = map(int, np.unravel_index(surplus_of_run.argmax(), surplus_of_run.shape))
    # A few patients before or after the run are not cut off: the run is extended to them.
    if patients_before[start] < MIN_PATIENTS_TO_CUT_OFF:
        start = 0
    if patients_before[-1] - patients_before[stop] < MIN_PATIENTS_TO_CUT_OFF:
        stop = len(patients_before) - 1
    return first_year + start, first_year + stop - 1


class Recording:
    """How well one site has recorded the variables of each of its views.

    Attributes:
        years: The years of diagnosis that each view has. A view that has none is left out.
        gaps: Why a view lacks a period or some years. `dates_in_period` adds to these.
    """

    def __init__(
        self,
        patients: pd.DataFrame,
        settings: AnalysisSettings,
        views: Mapping[str, AnalysisSettings],
        span: DataSpan,
        members: Sequence[SitePlan],
    ) -> None:
        """`members` are the plans of the smaller site groups within the site."""
        self.patients = patients
        self.settings = settings
        self.views = views
        self.span = span
        self.members = members
        configured_share = settings.least_recorded
        self.least_share = MIN_RECORDED_SHARE if configured_share is None else configured_share
        self._is_incomplete = {view: self.is_incomplete(view, patients) for view in views}
        self.gaps: list[RecordingGap] = []
        self.years: dict[str, YearRange] = {}
        for view in views:
            years = self._find_years(view)
            if years:
                self.years[view] = years

    def is_incomplete(self, view: str, patients: pd.DataFrame) -> Mask:
        """Return which of some patients lack a variable that the view groups or selects by."""
        return np.asarray(self._missing_values(view, patients).any(axis=1))

    def has_all_years(self, view: str) -> bool:
        """Return whether the view has all the years that the entry reports."""
        return self.years[view] == self.span.years

    def dates_in_period(self, view: str, period: ReportPeriod) -> Period | None:
        """Return the dates of diagnosis that a view has in a period, and add any gap to `gaps`.

        The result is None if too few of the period's patients have the view's variables.
        """
        if view not in self.years:
            return None
        dates = dates_within(period.diagnosed, self.years[view])
        # A period in which the site has no diagnosis at all is no gap in recording.
        if is_diagnosed_in(self.patients, period.diagnosed).any():
            is_incomplete = self._is_incomplete[view][is_diagnosed_in(self.patients, dates)]
            if np.sum(~is_incomplete) < max(self.least_share * len(is_incomplete), 1):
                self._add_gap(view, "too_little", period.name)
                return None
        if not self.has_all_years(view) and dates != period.diagnosed:
            self._add_gap(view, "some_years", period.name, name_of_dates(dates))
        return dates

    def _find_years(self, view: str) -> YearRange | None:
        """Return the years in which the site, and each large member, has the view's variables.

        If there are no such years, the reason is added to `gaps`, and the result is None.
        """
        is_incomplete = self._is_incomplete[view]
        diagnosis_years = self.patients["diagnosis_year"]
        first, last = self.span.years
        if is_incomplete.any():
            recorded_range = recorded_years(diagnosis_years, ~is_incomplete, self.least_share)
            if recorded_range is None or self._lacks_an_input_entirely(view):
                self._add_gap(view, "never" if is_incomplete.all() else "too_little")
                return None
            # A year at either end in which the site has no patient at all is no gap.
            if recorded_range[0] > diagnosis_years.min():
                first = recorded_range[0]
            if recorded_range[1] < diagnosis_years.max():
                last = recorded_range[1]

        for member in self.members:
            if member.patients >= LARGE_MEMBER_SHARE * len(self.patients):
                # This empty range stands for a member that does not have the view at all.
                no_years = (last + 1, last)
                member_first, member_last = member.recorded_years.get(view, no_years)
                first, last = max(first, member_first), min(last, member_last)
        if first > last:
            self._add_gap(view, "some_sites")
            return None
        return first, last

    def _lacks_an_input_entirely(self, view: str) -> bool:
        """Return whether a derived variable of the view needs an input that no patient has.

        Without any N, say, a stage that is derived from T, N and M is known only if it is distant.
        """
        imputation = self.settings.imputation or ImputationSettings()
        inputs = {
            name for variable in self.views[view].by for name in imputation.inputs_of(variable)
        }
        recorded_inputs = [name for name in inputs if self.patients[name].notna().any()]
        if len(recorded_inputs) == len(inputs):
            return False
        # The absent input is needed if the view's variable is missing even with all other inputs.
        has_recorded_inputs = self.patients[recorded_inputs].notna().all(axis=1)
        return bool(self.is_incomplete(view, self.patients[has_recorded_inputs]).any())

    def _missing_values(self, view: str, patients: pd.DataFrame) -> pd.DataFrame:
        """Return which patients (rows) lack each variable (columns) that the view needs.

        Those are its grouping variables and the imputed variables that patients are selected by,
        which `settings.within` has.
        """
        return patients[[*self.views[view].by, *(self.settings.within or ())]].isna()

    def _add_gap(
        self, view: str, why: str, period: str | None = None, years: str | None = None
    ) -> None:
        """Keep a gap, under the name of the view's variable that is most often missing.

        `why` is "never", "too_little", "some_sites" or "some_years". `period` is None for a gap in
        all periods. For "some_years", `years` names those that the period keeps.
        """
        variable = str(self._missing_values(view, self.patients).mean().idxmax())
        gap = RecordingGap(variable=variable, period=period, why=why, years=years)
        if gap not in self.gaps:
            self.gaps.append(gap)
