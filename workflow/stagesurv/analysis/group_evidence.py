"""Evidence that each group's own records give: who is left out, and how well times are known."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stagesurv.analysis.combining import Worked
from stagesurv.analysis.linkage import Linkage
from stagesurv.analysis.rounding import rounding_error
from stagesurv.analysis.selecting import WHICH_CANCER
from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.columns import EVERYONE
from stagesurv.estimation.analysis import make_analysis
from stagesurv.imputation.derived import sources_of


def left_out(rows: pd.DataFrame, worked: Worked) -> Floats:
    """Complete records that stand beside imputed rows are for comparison, and count as whole."""
    plan, patients = worked.plan, worked.selected.patients
    lost = sum(
        own["patients"] for own in plan.facts["excluded"] if own.get("lacking") in plan.unselected
    )
    shares = np.full(len(rows), lost / (lost + len(worked.diagnosed)))
    lacking = [name for name in plan.settings.by if is_lacking(name, worked)]
    by_cause = (rows["estimator"] == "cause_specific").to_numpy() & is_lacking("cause", worked)
    if not lacking and not by_cause.any():
        return shares
    for labels, places in _groups(rows, plan.settings.by):
        named = [name for name, level in labels.items() if level != EVERYONE]
        kin = patients[_with_levels(patients, {n: labels[n] for n in named if n not in lacking})]
        if kin.empty:
            continue
        unknown = kin[[name for name in named if name in lacking]].isna().any(axis=1).mean()
        shares[places] = np.maximum(shares[places], unknown)
        if len(own := places[by_cause[places]]):
            causes = kin.loc[kin["risk_death"], "cause"]
            shares[own] = np.fmax(shares[own], causes.isna().mean())
    return shares


def uneven_deaths(rows: pd.DataFrame, worked: Worked, times: Floats) -> Floats:
    """Regions, say, may be linked apart. A variable with gaps is no guide: those change by year."""
    diagnosed, followed = worked.diagnosed, worked.cohort.patients
    shares = _linkage(worked, (), diagnosed).uneven_deaths(followed, times)
    for name in worked.plan.settings.by:
        if name not in diagnosed or diagnosed[name].isna().any():
            continue
        levels, together = rows[name].to_numpy(), np.zeros(len(rows))
        for level, patients in diagnosed[_needed(name)].groupby(name, observed=True):
            linkage = _linkage(worked, (name, level), patients)
            if (linkage.ratios == 1).all():
                continue
            member = followed[name] == level
            own = linkage.uneven_deaths(followed[member], times)
            together += own * np.where(levels == EVERYONE, member.mean(), levels == level)
        shares = np.maximum(shares, together)
    return shares


def _linkage(worked: Worked, whose: tuple[str, ...], patients: pd.DataFrame) -> Linkage:
    if whose not in worked.linkages:
        worked.linkages[whose] = Linkage.of(patients)
    return worked.linkages[whose]


def rounding_errors(
    rows: pd.DataFrame, worked: Worked, times: Floats, width: float | None
) -> Floats:
    errors, settings = np.zeros(len(rows)), worked.plan.settings
    if width:
        groups = make_analysis(worked.cohort, settings, worked.diagnosed).recorded_groups
        for labels, places in _groups(rows, settings.by):
            own = groups[tuple(labels.values())].rows
            errors[places] = rounding_error(
                worked.cohort, own, width, times[places], settings.window
            )
    return errors


def _needed(name: str) -> list[str]:
    return list(dict.fromkeys(["diagnosis_date", "follow_up", "dead", name]))


def _groups(rows: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[dict[str, str], Integers]]:
    if not by:
        yield {}, np.arange(len(rows))
        return
    for labels, places in rows.groupby(list(by)).indices.items():
        own = labels if isinstance(labels, tuple) else (labels,)
        yield dict(zip(by, own, strict=True)), np.asarray(places)


def _with_levels(patients: pd.DataFrame, labels: dict[str, str]) -> Mask:
    member = np.ones(len(patients), dtype=bool)
    for name, level in labels.items():
        member &= (patients[name] == level).to_numpy()
    return member


def is_lacking(name: str, worked: Worked) -> bool:
    """Incomplete, and not imputed. A patient of unknown site is no site's missing case."""
    patients, specification = worked.cohort.patients, worked.plan.imputation
    if name not in patients or WHICH_CANCER.search(name) or not patients[name].isna().any():
        return False
    return not specification or set(specification.variables).isdisjoint(
        sources_of([name], specification.derived)
    )
