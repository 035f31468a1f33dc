"""Find the rows that a derived estimate is made from, so that it takes their verdicts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.columns import METHOD_COLUMNS
from stagesurv.derived.index import index_derivations, with_omission_cautions
from stagesurv.estimation.stage_distribution import latest_stage_shares
from stagesurv.measures import NET_SURVIVAL, STAGE_STANDARDISED_SURVIVAL, measure_named
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.reliability.verdicts import Derivation, judge
from stagesurv.results import ESTIMATES, Results, combination_numbers, levels_in, mapped

# Rows with the same values here differ only in their measure and their group. The view is not
# among them, as an estimate that two views share stands in the table once.
_ALIKE = ["site", "period", "approach", *(key for key in METHOD_COLUMNS if key != "measure")]


@dataclass(frozen=True)
class StageWeights:
    """The fixed stage distribution to which survival is standardised."""

    # The grouping column that has the stage.
    column: str
    # For each site, the weight of each stage.
    by_site: Mapping[str, Mapping[str, float]]


def judge_estimates(
    rows: pd.DataFrame,
    thresholds: Thresholds,
    stage_weights: StageWeights | None = None,
    index_weights: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Return a long table of estimates with its verdicts, those of its derived rows included.

    Args:
        rows: Rows with the fixed keys of `stagesurv.results`.
        thresholds: The thresholds of the reliability criteria.
        stage_weights: The weights by which survival is stage-standardised, if it is.
        index_weights: The table of that name, if the rows include the all-cancer index.
    """
    derivations = list(_differences(rows))
    if stage_weights:
        derivations += _stage_standardised(rows, stage_weights)
    if index_weights is None:
        return judge(rows, thresholds, derivations)
    derivations += index_derivations(rows, index_weights)
    return with_omission_cautions(judge(rows, thresholds, derivations))


def judge_table(results: Results, name: str, thresholds: Thresholds) -> pd.DataFrame:
    """Return a table such as "estimates" or "curves", with each row's verdict by these thresholds.

    The rows of the index and of stage-standardised survival also take the verdicts of their parts,
    so the weights of those parts are looked up in the results' other tables.
    """
    index_weights = results.tables.get("index_weights") if name == ESTIMATES else None
    return judge_estimates(results.tables[name], thresholds, _stage_weights(results), index_weights)


def _stage_weights(results: Results) -> StageWeights | None:
    """Return the weights of stage-standardised survival, if the results have that measure."""
    stage, distribution = (
        results.settings.stage_standardised,
        results.tables.get("stage_distribution"),
    )
    if not stage or distribution is None:
        return None
    # The config names variables, and the tables may have other names for their columns.
    column_of = {variable: column for column, variable in results.group_columns.items()}
    distribution = distribution.rename(columns={column_of.get("sex", "sex"): "sex"})
    by_site = {
        str(site): latest_stage_shares(of_site, column_of[stage])
        for site, of_site in distribution.groupby("site")
    }
    return StageWeights(column_of[stage], by_site)


def _differences(rows: pd.DataFrame) -> Iterator[Derivation]:
    """Yield each difference, and the avoidable deaths, with the two estimates that it compares."""
    # The name of the measure that each row compares between groups, or None for an ordinary row.
    compared_measures = mapped(rows["measure"], lambda name: measure_named(name).compares)
    positions = np.flatnonzero(pd.notna(compared_measures)).tolist()
    if not positions:
        return
    contexts, groups, references = _contexts(rows), rows["group"].tolist(), rows["versus"].tolist()
    keys = zip(contexts, rows["measure"], rows["group"], strict=True)
    position_of = {key: position for position, key in enumerate(keys)}
    for position in positions:
        group = groups[position]
        # One part is the row's group. The other is that group with the reference level put in.
        part_positions = [
            position_of.get((contexts[position], compared_measures[position], part_group))
            for part_group in (group, group.with_levels(references[position].levels))
        ]
        yield Derivation(position, [part for part in part_positions if part is not None])


def _stage_standardised(rows: pd.DataFrame, weights: StageWeights) -> Iterator[Derivation]:
    """Yield each stage-standardised estimate with those of its stages, if the table has them."""
    positions = np.flatnonzero(rows["measure"] == STAGE_STANDARDISED_SURVIVAL.name).tolist()
    if not positions:
        return
    contexts, groups, sites = _contexts(rows), rows["group"].tolist(), rows["site"].tolist()
    stages = levels_in(rows["group"], weights.column)
    groups_without_stage = mapped(rows["group"], lambda group: group.without(weights.column))
    # A stage without patients has no row in the saved tables, so it is no part here either.
    is_part = (rows["measure"] == NET_SURVIVAL.name) & (rows["n"] > 0)

    # The weight of each stage's row, by the row's context and its group without the stage.
    parts_of: dict[tuple[int, object], dict[int, float]] = {}
    for position in np.flatnonzero(is_part).tolist():
        if weight := weights.by_site.get(sites[position], {}).get(stages[position]):
            key = (contexts[position], groups_without_stage[position])
            parts_of.setdefault(key, {})[position] = weight
    for position in positions:
        if parts := parts_of.get((contexts[position], groups[position])):
            yield Derivation(position, list(parts), list(parts.values()))


def _contexts(rows: pd.DataFrame) -> list[int]:
    """Return each row's context: a number shared by rows that differ only in measure and group.

    Such rows have the same site, period, approach, method and time.
    """
    return combination_numbers(rows, [*_ALIKE, "time"])[0].tolist()
