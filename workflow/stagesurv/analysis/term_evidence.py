"""Where the evidence on hazard ratios and actuarial tables differs from that on other curves."""

import msgspec
import numpy as np
import pandas as pd

from stagesurv.analysis.combining import Worked
from stagesurv.analysis.group_evidence import is_lacking
from stagesurv.arrays import Mask
from stagesurv.columns import PROPORTIONALITY
from stagesurv.estimation.estimators import find_estimator

# Follow-up in whole years shrinks a log ratio by 1% to 20%, and whole months a twelfth as much.
SHRINKAGE_PER_YEAR = 0.1


def with_term_evidence(rows: pd.DataFrame, worked: Worked, width: float | None) -> pd.DataFrame:
    """`width` is that of the spans to which follow-up is rounded, if it is."""
    settings = worked.plan.settings
    left_out, errors = (
        rows[name].to_numpy(float, copy=True) for name in ("left_out", "rounding_error")
    )
    for (name, measure), places in rows.groupby(["estimator", "measure"]).indices.items():
        months = settings.estimators[name].get("actuarial_months")
        if months and width and months % round(12 * width) == 0:
            # Its intervals are made for times that are known no better.
            errors[places] = 0.0
        if measure.startswith(PROPORTIONALITY) or "hazard_ratio" in measure:
            left_out[places] = np.maximum(left_out[places], _left_out(worked, name, measure))
            ratios = rows["estimate"].to_numpy(float)[places]
            errors[places] = 0.0
            if width and "hazard_ratio" in measure:
                errors[places] = SHRINKAGE_PER_YEAR * width * np.abs(ratios * np.log(ratios))
    return rows.assign(left_out=left_out, rounding_error=errors)


def _left_out(worked: Worked, estimator: str, measure: str) -> float:
    """The share of the patients who lack a covariate or, if more, of the deaths without a cause."""
    settings, patients = worked.plan.settings, worked.selected.patients
    method = find_estimator(estimator)
    options = msgspec.convert(settings.estimators[estimator], method.options_type)
    used = method.check(options, patients, settings.by)
    used += settings.by * bool(settings.estimators[estimator]["one_model"])
    lacking = [name for name in used if name != "cause" and is_lacking(name, worked)]
    unknown: Mask = patients[lacking].isna().any(axis=1).to_numpy()
    share = float(unknown.mean())
    if measure.endswith(("_cancer", "_other")) and is_lacking("cause", worked):
        share = float(np.fmax(share, patients.loc[patients["risk_death"], "cause"].isna().mean()))
    return share
