"""Morisot et al.'s (2015) three checks: hide causes of death that are known, and impute them.

Each compares everyone's cause-specific survival before the causes were hidden (the "truth") with
the pooled estimate after.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.analysis.imputing import Stream
from stagesurv.analysis.plan import AnalysisPlan, Check
from stagesurv.analysis.reanalysis import Reanalysis, without
from stagesurv.arrays import Mask
from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.selection import meets
from stagesurv.estimation.analysis import Filled
from stagesurv.imputation.imputation import Imputation, completed
from stagesurv.pooling.curves import pool_curves
from stagesurv.randomness import random_stream
from stagesurv.settings.analyses import AnalysisSettings


class CauseCheck:
    def __init__(
        self,
        plan: AnalysisPlan,
        patients: pd.DataFrame,
        life_table: LifeTable,
        seed: int,
        check: Check,
    ) -> None:
        assert plan.settings.imputation
        self.patients, self.settings, self.check = patients, plan.settings, check
        self.imputation = plan.settings.imputation.but(m=plan.m)
        self.stream = (seed, plan.name, check.kind)
        asked = AnalysisSettings(times=(plan.settings.horizon,), estimators={"cause_specific": {}})
        self.reanalysis = Reanalysis(life_table, asked, patients, plan.settings.by)

    def rows(self, imputations: Iterable[tuple[int, Imputation]]) -> pd.DataFrame:
        """From imputations and their numbers, which a check with a share does not use."""
        if self.check.share is not None:
            return self.remove_known(self.check.share)
        return pd.concat(self.reimpute(own.filled(self.patients), k) for k, own in imputations)

    def remove_known(self, share: float) -> pd.DataFrame:
        """Keep the deaths of known cause and as large a part of the living; hide some causes."""
        # The subset is the same for every share, so that all have one truth.
        rng = random_stream(*self.stream, "subset")
        patients, dead, known = self._selected({})
        living = np.flatnonzero(~dead)
        size = round(len(living) * known.sum() / max(dead.sum(), 1))
        rows = np.union1d(np.flatnonzero(known), rng.choice(living, size, replace=False))
        subset = patients.take(rows).reset_index(drop=True)
        deaths = rng.permutation(np.flatnonzero(subset["dead"]))
        hidden = deaths[: min(round(share * len(deaths)), len(deaths) - 1)]
        return self._compare(subset, hidden, (*self.stream, f"{share:g}"), share=share)

    def reimpute(self, filled: Filled, number: int) -> pd.DataFrame:
        """In one completed data set, hide the causes first known, or as many as were missing."""
        stream = (*self.stream, number)
        patients, dead, known = self._selected(filled)
        if self.check.kind == "reimpute_known":
            hidden = np.flatnonzero(known)
        else:
            deaths = np.flatnonzero(dead)
            rng = random_stream(*stream)
            hidden = rng.choice(deaths, len(deaths) - known.sum(), replace=False)
        return self._compare(patients, hidden, stream, data_set=number)

    def _selected(self, filled: Filled) -> tuple[pd.DataFrame, Mask, Mask]:
        """One data set's patients, who of them died, and whose cause is recorded."""
        patients = completed(self.patients, filled)
        rows = meets(patients, self.settings.within or {})
        dead = patients["dead"].to_numpy()[rows]
        known = dead & self.patients["cause"].notna().to_numpy()[rows]
        return patients[rows].reset_index(drop=True), dead, known

    def _compare(
        self,
        patients: pd.DataFrame,
        hidden: Any,
        stream: Stream,
        share: float = np.nan,
        data_set: float = np.nan,
    ) -> pd.DataFrame:
        def survival(data_sets: Any) -> pd.DataFrame:
            rows = pool_curves(
                data_sets, [], self.imputation.pooling, self.settings.confidence_level
            )
            return rows[rows["measure"] == "survival"]

        truth = survival([self.reanalysis.estimator(patients).estimate({})])
        estimator = self.reanalysis.estimator(without(patients, "cause", hidden))
        pooled = survival(self.reanalysis.imputed(estimator, "cause", self.imputation, stream))
        return pd.DataFrame(
            {
                "check": self.check.kind,
                "share": share,
                "data_set": float(data_set),
                "time": truth["time"],
                "truth": truth["estimate"],
                **{f"truth_{limit}": truth[limit] for limit in ("lower", "upper")},
                **{name: pooled[name] for name in ("estimate", "lower", "upper")},
                **{name: truth[name] for name in ("n", "deaths", "at_risk")},
            }
        )
