"""The share of a site's tumours that are diagnosed at an early stage. It needs no population.

As recorded, the share is of the tumours that have a stage. Imputed, it is of all the tumours.

Lott A, Reiter JP (2020). Wilson confidence intervals for binomial proportions with multiple
imputation for missing data. The American Statistician 74:109-115.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from scipy import special

from stagesurv.analysis.periods import period_name
from stagesurv.arrays import Floats, Mask
from stagesurv.columns import COMPLETE_RECORDS, IMPUTED
from stagesurv.errors import InputError, listed
from stagesurv.measures import EARLY_STAGE_SHARE
from stagesurv.messages import Message, Notes
from stagesurv.messages.multi_site import RECORDED_IN_SOME_YEARS
from stagesurv.messages.stage_rates import EARLY_STAGES, STAGE_NOT_RECORDED
from stagesurv.pooling.rubin import pool
from stagesurv.rates.by_stage import recording_evidence
from stagesurv.rates.formulas import wilson_interval
from stagesurv.rates.records import Years
from stagesurv.rates.site_stages import SiteStages, understood_stages
from stagesurv.rates.standards import CRUDE
from stagesurv.reading.stages import StageSystem
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# By default the early stages are I and II, A and B, or localised. The rank 0 is in situ.
MAX_EARLY_RANK = {StageSystem.NUMBERED: 2, StageSystem.LETTERED: 2, StageSystem.SUMMARY: 1}


def early_levels(levels: Sequence[str], configured: Collection[object] | None) -> tuple[str, ...]:
    """Return the levels of stage that are early: those of the config, or else the usual ones.

    `levels` are those of the whole registry. There are no usual ones if their names are not
    understood.
    """
    if configured:
        names = [str(level) for level in configured]
        if unknown_names := [name for name in names if name not in levels]:
            raise InputError(
                f"annual_report.early_stages: there is no stage {listed(unknown_names)}. Choose "
                f"among {listed(levels)}."
            )
        return tuple(level for level in levels if level in names)
    stages = understood_stages(levels)
    if not stages:
        return ()
    return tuple(
        level
        for level, stage in zip(levels, stages, strict=True)
        if 0 < stage.rank <= MAX_EARLY_RANK[stage.system]
    )


def early_stage_rows(
    tumours: pd.DataFrame,
    stages: SiteStages,
    early: Collection[str],
    periods: Sequence[Years],
    sex: str | None,
    confidence_level: float,
) -> pd.DataFrame:
    """Return the share at an early stage in each period: for everyone, by sex and by region.

    `count` is the number at an early stage, and `cases` the number that it is a share of.

    Args:
        tumours: The site's table of tumours.
        stages: Their stages.
        early: The levels that are early. If there are none, the table is empty.
        periods: The report's periods. Only their years with stage recorded are counted.
        sex: For a site of one sex, that sex's level.
        confidence_level: The coverage of the intervals.
    """
    if not early:
        return pd.DataFrame()
    early_codes = [code for code, level in enumerate(stages.levels) if level in early]
    meaning = EARLY_STAGES(stages=", ".join(early))
    is_staged = stages.recorded >= 0
    # Each way of counting has [data set, tumour] for whether a tumour is early.
    is_early_by_method = {COMPLETE_RECORDS: np.isin(stages.recorded, early_codes)[None]}
    if stages.completed is not None:
        is_early_by_method[IMPUTED] = np.isin(stages.completed, early_codes)
    groups = sexes_and_regions(tumours, sex)

    frames = []
    for period in periods:
        years = (max(period[0], stages.years[0]), min(period[1], stages.years[1]))
        is_in_years = tumours["year"].between(*years).to_numpy()
        rows_of_groups = [np.flatnonzero(is_in & is_in_years) for is_in in groups.values()]
        totals = np.array([len(rows) for rows in rows_of_groups], dtype=float)
        recorded = np.array([is_staged[rows].sum() for rows in rows_of_groups], dtype=float)
        drawn = np.array([stages.is_drawn[rows].sum() for rows in rows_of_groups], dtype=float)
        left_out = [share_unplaced(tumours, group, is_in_years.astype(float)) for group in groups]
        for missing_data, is_early in is_early_by_method.items():
            # [data set, group].
            counts = np.array([is_early[:, rows].sum(axis=1) for rows in rows_of_groups]).T
            denominators = totals if missing_data == IMPUTED else recorded
            columns = {
                "count": counts.mean(axis=0),
                "cases": denominators,
                "left_out": left_out,
                **pooled_share(counts, denominators, confidence_level),
            }
            rows = pd.DataFrame(columns)
            if years[0] > years[1]:
                rows.loc[:, :] = np.nan
            if missing_data == IMPUTED:
                rows = rows.assign(**recording_evidence(recorded, drawn, totals))
            frames.append(
                rows.assign(
                    measure=EARLY_STAGE_SHARE.name,
                    period=period_name(*period),
                    group=list(groups),
                    standard=CRUDE.name,
                    missing_data=missing_data,
                    note=Notes.of(meaning, _note_on_years(period, years)),
                )
            )
    return pd.concat(frames, ignore_index=True).assign(early_stages=" | ".join(early))


def sexes_and_regions(tumours: pd.DataFrame, sex: str | None) -> dict[Subgroup, Mask]:
    """Return which tumours are in each subgroup: everyone, each sex, and each region.

    `sex` is the only sex of a site of one sex.
    """
    levels = {
        "sex": [sex] if sex else tumours["sex"].cat.categories,
        "region": tumours["region"].cat.categories,
    }
    groups = {ALL_PATIENTS: np.ones(len(tumours), dtype=bool)}
    for variable, names in levels.items():
        for name in names:
            groups[Subgroup.of({variable: name})] = (tumours[variable] == name).to_numpy(bool)
    return groups


def share_unplaced(tumours: pd.DataFrame, group: Subgroup, weights: Floats) -> float:
    """Return the weighted share of the tumours that lack the sex or region which a group is by."""
    is_unplaced = np.zeros(len(tumours), dtype=bool)
    for variable in group.variables:
        is_unplaced |= tumours[variable].isna().to_numpy()
    return float(weights[is_unplaced].sum() / (weights.sum() or 1))


def pooled_share(counts: Floats, totals: Floats, confidence_level: float) -> dict[str, Floats]:
    """Pool counts [data set, group] as shares of the totals, with Wilson's interval.

    Return the columns estimate, se, lower and upper. A total of 0 has no share.
    """
    totals = np.where(totals > 0, totals, np.nan)
    shares = counts / totals
    variances = shares * (1 - shares) / totals
    pooled = pool(shares, variances)
    share = pooled.estimate
    # Imputation leaves as much information as a smaller total would have without it.
    has_variance = variances.mean(axis=0) > 0
    information = variances.mean(axis=0) / np.where(has_variance, pooled.se**2, np.nan)
    effective_total = totals * np.where(has_variance, information, 1.0)
    quantile = special.stdtrit(pooled.df, (1 + confidence_level) / 2)
    lower, upper = wilson_interval(share, effective_total, quantile)
    return {"estimate": share, "se": pooled.se, "lower": lower, "upper": upper}


def _note_on_years(period: Years, years_with_stage: Years) -> Message | None:
    """Return a note if stage was recorded in only some of a period's years, or in none."""
    if years_with_stage[0] > years_with_stage[1]:
        return STAGE_NOT_RECORDED()
    if years_with_stage != period:
        return RECORDED_IN_SOME_YEARS(years=period_name(*years_with_stage), variable="stage")
    return None
