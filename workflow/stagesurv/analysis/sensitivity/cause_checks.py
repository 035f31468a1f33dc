"""The three checks of Morisot et al. (2015): hide causes of death that are known, and impute them.

Each check compares everyone's cause-specific survival before the causes were hidden (the "truth")
with the pooled estimate after.

A `stream` names a random stream: the seed, and then what it is for. `filled` has one imputation's
columns, and is empty for the complete records.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from stagesurv.analysis.imputing import Stream
from stagesurv.analysis.plan import REIMPUTE_KNOWN, AnalysisPlan, CauseCheck
from stagesurv.analysis.reanalysis import Reanalysis, with_values_hidden
from stagesurv.arrays import Integers, Mask
from stagesurv.cohort.selection import meets
from stagesurv.estimation.analysis import ImputedColumns
from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.versions import stack_versions
from stagesurv.imputation.imputation import Imputation, completed_data
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.measures import SURVIVAL
from stagesurv.pooling.curves import pool_curves
from stagesurv.randomness import random_stream
from stagesurv.settings.analyses import AnalysisSettings


class CauseChecker:
    """Makes one check of the imputed causes of death of one analysis."""

    def __init__(
        self,
        plan: AnalysisPlan,
        patients: pd.DataFrame,
        life_table: LifeTable,
        seed: int,
        check: CauseCheck,
    ) -> None:
        """`patients` are those who are followed in the analysis's window."""
        assert plan.settings.imputation
        self.patients = patients
        self.settings = plan.settings
        self.check = check
        self.imputation = plan.settings.imputation.but(m=plan.m)
        self.stream = (seed, plan.name, check.kind)
        settings_for_everyone = AnalysisSettings(
            times=(plan.settings.horizon,), estimators={"cause_specific": {}}
        )
        self.reanalysis = Reanalysis(life_table, settings_for_everyone, patients, plan.settings.by)

    def rows(self, imputations: Iterable[tuple[int, Imputation]]) -> pd.DataFrame:
        """Return the check's rows of the table `cause_checks`.

        `imputations` has pairs of a number and the analysis's imputation of that number. A check
        that hides a share of the known causes does not use them.
        """
        if self.check.share is not None:
            return self._remove_known(self.check.share)
        return pd.concat(
            self._reimpute(imputation.filled(self.patients), number)
            for number, imputation in imputations
        )

    def _remove_known(self, share: float) -> pd.DataFrame:
        """Hide a share of the causes, in a subset of the patients in which every cause is known.

        The subset has all the deaths of known cause. If those are 80% of the deaths, it also has a
        random 80% of the living.
        """
        # The stream is the same for every share, so that all have one subset and one truth.
        rng = random_stream(*self.stream, "subset")
        patients, is_dead, has_known_cause = self._selected_patients({})
        living = np.flatnonzero(~is_dead)
        living_count = round(len(living) * has_known_cause.sum() / max(is_dead.sum(), 1))
        chosen_living = rng.choice(living, living_count, replace=False)
        subset = patients.take(np.union1d(np.flatnonzero(has_known_cause), chosen_living))
        subset = subset.reset_index(drop=True)

        deaths = rng.permutation(np.flatnonzero(subset["dead"]))
        # At least one cause must stay known.
        hidden_rows = deaths[: min(round(share * len(deaths)), len(deaths) - 1)]
        return self._compare(subset, hidden_rows, (*self.stream, f"{share:g}"), share=share)

    def _reimpute(self, filled: ImputedColumns, number: int) -> pd.DataFrame:
        """Hide some causes in the data set of imputation `number`, and impute them again.

        The check REIMPUTE_KNOWN hides all the recorded causes. The other check hides as many causes
        as were missing, chosen at random among all the deaths.
        """
        stream = (*self.stream, number)
        patients, is_dead, has_known_cause = self._selected_patients(filled)
        if self.check.kind == REIMPUTE_KNOWN:
            hidden_rows = np.flatnonzero(has_known_cause)
        else:
            deaths = np.flatnonzero(is_dead)
            unknown_count = len(deaths) - has_known_cause.sum()
            hidden_rows = random_stream(*stream).choice(deaths, unknown_count, replace=False)
        return self._compare(patients, hidden_rows, stream, data_set=number)

    def _selected_patients(self, filled: ImputedColumns) -> tuple[pd.DataFrame, Mask, Mask]:
        """Return the patients whom one data set selects, and two masks over those patients.

        The first marks the dead, and the second the dead whose cause is recorded and not imputed.
        `settings.within` is the part of the selection that is on imputed variables.
        """
        patients = completed_data(self.patients, filled)
        is_selected = meets(patients, self.settings.within or {})
        is_dead = patients["dead"].to_numpy()[is_selected]
        has_known_cause = is_dead & self.patients["cause"].notna().to_numpy()[is_selected]
        return patients[is_selected].reset_index(drop=True), is_dead, has_known_cause

    def _compare(
        self,
        patients: pd.DataFrame,
        hidden_rows: Integers,
        stream: Stream,
        share: float = np.nan,
        data_set: float = np.nan,
    ) -> pd.DataFrame:
        """Return the patients' survival before and after some causes are hidden and imputed.

        `hidden_rows` are the patients whose causes are hidden. `share` and `data_set` only label
        the rows, with the share that is hidden or the number of the imputation.
        """
        truth = self._pooled_survival([self.reanalysis.estimator(patients).estimate({})])
        estimator = self.reanalysis.estimator(with_values_hidden(patients, "cause", hidden_rows))
        curves = self.reanalysis.imputed(estimator, "cause", self.imputation, stream)
        imputed = self._pooled_survival(curves)
        return pd.DataFrame(
            {
                "check": self.check.kind,
                "share": share,
                "data_set": float(data_set),
                "time": truth["time"],
                "truth": truth["estimate"],
                "truth_lower": truth["lower"],
                "truth_upper": truth["upper"],
                "estimate": imputed["estimate"],
                "lower": imputed["lower"],
                "upper": imputed["upper"],
                "n": truth["n"],
                "deaths": truth["deaths"],
                "at_risk": truth["at_risk"],
            }
        )

    def _pooled_survival(self, data_sets: Iterable[list[Curve]]) -> pd.DataFrame:
        """Return the rows of cause-specific survival, pooled over the curves of some data sets."""
        rows = pool_curves(
            stack_versions(data_sets), [], self.imputation.pooling, self.settings.confidence_level
        )
        return rows[rows["measure"] == SURVIVAL.name]
