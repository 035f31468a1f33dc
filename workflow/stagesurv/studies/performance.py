"""Bias, interval length and coverage over a study's samples, with their Monte Carlo errors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

SERIES = ["analysis", "mechanism", "outcome"]
CELL = ["mechanism", "method", "outcome", "scale", "level", "time"]


def summarise_samples(samples: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """One row per cell, in proportions. A sample with no estimate is counted under `failed`.

    The Monte Carlo errors are those of Morris, White and Crowther (2019).
    """
    true = truth.rename(columns={"estimate": "truth"})[["level", "time", "truth"]]
    rows = samples.merge(true, on=["level", "time"], how="left")
    answered = rows["estimate"].notna() & rows["truth"].notna()
    rows = rows.assign(
        error=rows["estimate"] - rows["truth"],
        length=rows["upper"] - rows["lower"],
        covered=rows["truth"].between(rows["lower"], rows["upper"]).astype(float).where(answered),
    )
    cells = rows.groupby(CELL, sort=False)
    count, truths, bias = cells["error"].count(), cells["truth"].first(), cells["error"].mean()
    coverage, root = cells["covered"].mean(), np.sqrt(count.where(count > 0))
    scale = truths.where(truths > 0)
    return pd.DataFrame(
        {
            "truth": truths,
            "bias": bias,
            "bias_mc_error": cells["error"].std() / root,
            "relative_bias": bias / scale,
            "relative_bias_mc_error": cells["error"].std() / root / scale,
            "length": cells["length"].mean(),
            "length_mc_error": cells["length"].std() / root,
            "coverage": coverage,
            "coverage_mc_error": np.sqrt(coverage * (1 - coverage)) / root,
            "empirical_se": cells["error"].std(),
            "mean_se": cells["se"].mean(),
            "share_missing": cells["share_missing"].mean(),
            "samples": count,
            "failed": cells.size() - count,
        }
    ).reset_index()


def study_performance(samples: pd.DataFrame, truths: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """From the samples of every analysis, mechanism and outcome form."""
    parts, seen = [], set()
    for (analysis, mechanism, _), rows in samples.groupby(SERIES, sort=False):
        imputed = rows["method"] == "imputed"
        rows = rows.assign(outcome=rows["outcome"].where(imputed, ""))
        # The analyses without imputation are the same under every outcome form.
        rows = rows[imputed] if (analysis, mechanism) in seen else rows
        seen.add((analysis, mechanism))
        parts.append(summarise_samples(rows, truths[analysis]))
        parts[-1].insert(0, "analysis", analysis)
    return pd.concat(parts, ignore_index=True)
