"""The notes that say, beside the numbers, what imputation did not or could not do."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from stagesurv.analysis.plan import AnalysisPlan
from stagesurv.arrays import Mask
from stagesurv.columns import EVERYONE
from stagesurv.imputation.derived import sources_of
from stagesurv.imputation.limits import Limit

NOTHING_MISSING = "nothing was missing, so nothing was imputed"


def with_remarks(
    rows: pd.DataFrame, plan: AnalysisPlan, estimator: str, limits: Iterable[Limit]
) -> pd.DataFrame:
    """For rows of curves or of tests."""
    if rows.empty:
        return rows
    notes, gaps = rows["note"].to_numpy(object, copy=True), plan.gaps.get(estimator)
    imputed = (rows["missing_data"] == "imputed").to_numpy()

    def add(note: str, where: Mask) -> None:
        notes[where] = [
            own if note in own else f"{own}; {note}".removeprefix("; ") for own in notes[where]
        ]

    for name in plan.unselected:
        add(f"patients with no recorded {name} are left out", np.ones(len(rows), dtype=bool))
    if gaps and not gaps.imputed:
        add(NOTHING_MISSING, imputed)
    elif gaps:
        for name in gaps.not_imputed:
            add(f"{name} is incomplete, and was not imputed", imputed)
        for limit in (own for own in limits if own.variable in gaps.imputed):
            add(limit.note, imputed & _bears_on(limit, rows, plan))
    return rows.assign(note=notes)


def _bears_on(limit: Limit, rows: pd.DataFrame, plan: AnalysisPlan) -> Mask:
    assert plan.imputation
    settings, derived = plan.settings, plan.imputation.derived
    bears = np.ones(len(rows), dtype=bool)
    for name, level in limit.group.items():
        if name in rows:
            bears &= (rows[name] == level).to_numpy()
        elif name in settings.by or (settings.within or {}).get(name) != (level,):
            bears[:] = False
    # Where it only forms groups, it cannot move the estimates for all its levels together.
    grouping = [v for v in settings.by if v in rows and limit.variable in sources_of([v], derived)]
    if grouping and limit.variable not in sources_of(settings.within or (), derived):
        bears &= (rows[grouping] != EVERYONE).any(axis=1).to_numpy()
    # A model's ratios compare the groups, though they stand in the row for everyone.
    return bears | np.array(["hazard_ratio" in name for name in rows.get("measure", [""])])
