"""What the imputations' spread says about how many are needed."""

import math

import pandas as pd

from stagesurv.imputation import LEAST_IMPUTATIONS


def missing_information(estimates: pd.DataFrame) -> pd.DataFrame:
    """For each estimator and measure, at its largest fraction of missing information.

    Relative efficiency is 1 / (1 + fmi / m) (Rubin 1987). The recommended m is 100 fmi, which
    keeps the Monte Carlo error near a tenth of the standard error.
    """
    main = estimates[(estimates["scenario"] == "main") & estimates["fmi"].notna()]
    rows = []
    for (estimator, measure), own in main.groupby(["estimator", "measure"], sort=False):
        fmi, m = own["fmi"].max(), own["m"].max()
        rows.append(
            {
                "estimator": estimator,
                "measure": measure,
                "m": int(m),
                "median_fmi": own["fmi"].median(),
                "largest_fmi": fmi,
                "relative_efficiency": 1 / (1 + fmi / m),
                "largest_mc_error": own["mc_error"].max(),
                "recommended_m": max(LEAST_IMPUTATIONS, math.ceil(100 * fmi)),
            }
        )
    return pd.DataFrame(rows)
