"""Morisot et al.'s (2015) three checks: hide causes of death that are known, and impute them.

Each compares everyone's cause-specific survival before the causes were hidden (the "truth") with
the pooled estimate after.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.cohort.life_table import LifeTable
from stagesurv.estimation.analysis import Filled
from stagesurv.pooling.curves import pool_curves
from stagesurv.randomness import random_stream
from stagesurv.studies.reanalysis import Reanalysis, Streams, simple_settings, without


class CauseCheck:
    def __init__(
        self, patients: pd.DataFrame, life_table: LifeTable, settings: Mapping[str, Any]
    ) -> None:
        self.patients, self.settings = patients, settings
        asked = simple_settings("cause_specific", [settings["horizon"]], imputed_by=settings["by"])
        self.reanalysis = Reanalysis(life_table, asked, patients)
        self.dead = patients["dead"].to_numpy()
        self.known = self.dead & patients["cause"].notna().to_numpy()

    def remove_known(self, share: float) -> pd.DataFrame:
        """Keep the deaths of known cause and as large a part of the living; hide some causes."""
        # The subset is the same for every share, so that all have one truth.
        rng = self._streams("subset")()
        living = np.flatnonzero(~self.dead)
        size = round(len(living) * self.known.sum() / self.dead.sum())
        rows = np.union1d(np.flatnonzero(self.known), rng.choice(living, size, replace=False))
        subset = self.patients.take(rows).reset_index(drop=True)
        deaths = rng.permutation(np.flatnonzero(subset["dead"]))
        hidden = deaths[: min(round(share * len(deaths)), len(deaths) - 1)]
        return self._compare(subset, hidden, self._streams(f"{share:g}"), share=share)

    def reimpute(self, filled: Filled, number: int) -> pd.DataFrame:
        """In one completed data set, hide the causes first known, or as many as were missing."""
        streams = self._streams(number)
        if self.settings["check"] == "reimpute_known":
            hidden = np.flatnonzero(self.known)
        else:
            deaths = np.flatnonzero(self.dead)
            hidden = streams().choice(deaths, len(deaths) - self.known.sum(), replace=False)
        return self._compare(_completed(self.patients, filled), hidden, streams, data_set=number)

    def _streams(self, purpose: str | int) -> Streams:
        own = self.settings
        return partial(random_stream, own["seed"], own["analysis"], own["check"], purpose)

    def _compare(
        self,
        patients: pd.DataFrame,
        hidden: Any,
        streams: Streams,
        share: float = np.nan,
        data_set: float = np.nan,
    ) -> pd.DataFrame:
        def survival(data_sets: Any) -> pd.DataFrame:
            rows = pool_curves(data_sets, [], own["scale"], own["confidence_level"])
            return rows[rows["measure"] == "survival"]

        own = self.settings
        truth = survival([self.reanalysis.estimator(patients).estimate({})])
        estimator = self.reanalysis.estimator(without(patients, "cause", hidden))
        imputation = own["imputation"] | {"m": own["m"]}
        pooled = survival(self.reanalysis.imputed(estimator, "cause", imputation, streams))
        return pd.DataFrame(
            {
                "check": own["check"],
                "share": share,
                "data_set": float(data_set),
                "time": truth["time"],
                "truth": truth["estimate"],
                **{f"truth_{limit}": truth[limit] for limit in ("lower", "upper")},
                **{name: pooled[name] for name in ("estimate", "lower", "upper")},
                **{name: truth[name] for name in ("n", "deaths", "at_risk")},
            }
        )


def _completed(patients: pd.DataFrame, filled: Filled) -> pd.DataFrame:
    columns = {
        name: pd.Categorical.from_codes(values, dtype=patients[name].dtype)
        if isinstance(patients[name].dtype, pd.CategoricalDtype)
        else values
        for name, values in filled.items()
    }
    return patients.assign(**columns)
