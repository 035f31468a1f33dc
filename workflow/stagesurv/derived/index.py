"""The all-cancer survival index (Quaresma et al. 2015).

It is the net survival of all cancers with the mix of site, sex and age held fixed:

    index = sum(w S),    variance = sum(w^2 var S)

The sum is over cells, each one sex of one site, of sites that do not overlap. S is the cell's net
survival by its site's age standard, and w is its share of the last period's diagnoses. Regions have
no estimates by sex, so in the index by region each site is one cell.

A series is the values of an index at one time that are compared with each other: those of the
periods, or of the regions. All the values of a series have the same cells and weights.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.cohort.site_groups import ALL_SITES
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.columns import EVERYONE
from stagesurv.estimation.stage_standardising import CARRY_FORWARD_LIMIT
from stagesurv.measures import NET_SURVIVAL, SURVIVAL_INDEX
from stagesurv.messages import NO_NOTES, Message, Notes
from stagesurv.messages.multi_site import (
    INDEX_LACKS_SITES,
    ONLY_REPORTED_SITES,
    SITES_CARRIED_FORWARD,
    SITES_LEFT_OUT_OF_REGIONS,
    SMALL_SITES_LEFT_OUT,
    TOO_FEW_SITES,
)
from stagesurv.metadata import MAIN
from stagesurv.pooling.rubin import pool
from stagesurv.reliability.verdicts import Derivation, Verdict, derived_verdict, with_verdicts
from stagesurv.results import levels_in, mapped
from stagesurv.settings.annual import INDEX_VIEW
from stagesurv.settings.multi_site import BY_SITE
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# A period or region gets no index if the cells with an estimate carry less of the weight than this.
MIN_WEIGHT_COVERED = 0.8
# An error of the index is negligible up to half a point, and up to half its standard error.
NEGLIGIBLE_ERROR, NEGLIGIBLE_STANDARD_ERRORS = 0.005, 0.5
# How far from the index the survival of a cell is taken to be if it never has an estimate.
DISTANCE_OF_UNKNOWN_CELL = 0.5
# In the table of weights, `index_of` has this for the index by region, and else a sex or "all".
BY_REGION = "regions"
CELL = ["site", "sex"]
# These tell the values of one series apart. Outside the index by region, the region is "all".
POINT = ["period", "region"]
# These columns of evidence, which stagesurv.columns describes, are weighted as the index is.
AVERAGED_COLUMNS = ("uninformed_weight", "outside_standard", "late_deaths", "rise", "rise_z")


def survival_index(
    estimates: pd.DataFrame,
    sites: Sequence[str],
    confidence_level: float,
    has_all_sites: bool,
    region_column: str | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of the index, and the table of its weights. Both may be empty.

    The rows have the columns of `estimates` and `omission_error`, and are not judged yet.

    Args:
        estimates: The long table of all the sites' estimates.
        sites: The sites that make up the index.
        confidence_level: The level of the intervals.
        has_all_sites: False if the config chose only some of the registry's sites.
        region_column: The grouping column whose levels each get an index too, if there is one.
    """
    cells = _cells(estimates, sites)
    cells_with_diagnoses = cells[cells["n_diagnosed"] > 0]
    if cells_with_diagnoses.empty:
        return pd.DataFrame(), pd.DataFrame()
    is_last_period = cells_with_diagnoses["period"] == cells_with_diagnoses["period"].max()
    last_cells = cells_with_diagnoses[is_last_period].drop_duplicates(CELL)
    diagnoses = last_cells[[*CELL, "n_diagnosed"]].rename(columns={"n_diagnosed": "weight"})

    # There is one index for everyone, one for each sex, and one by region. Each has its `index_of`,
    # the estimates of its cells, and the cells' numbers of diagnoses in the last period.
    indexes = [(EVERYONE, cells, diagnoses)]
    for sex, diagnoses_of_sex in diagnoses.groupby("sex", sort=False):
        if sex != EVERYONE:
            indexes.append((str(sex), cells, diagnoses_of_sex))
    if region_column:
        diagnoses_by_site = diagnoses.groupby("site", as_index=False, sort=False)["weight"].sum()
        regional_cells = _cells(estimates, sites, region_column)
        indexes.append((BY_REGION, regional_cells, diagnoses_by_site.assign(sex=EVERYONE)))

    rows, weight_tables = [], []
    for index_of, cells_of_index, counts in indexes:
        shares = counts.set_index(CELL)["weight"] / counts["weight"].sum()
        for time, cells_at_time in cells_of_index.merge(counts[CELL]).groupby("time"):
            series = _Series(cells_at_time, shares)
            weight_tables.append(series.weights.reset_index().assign(index_of=index_of, time=time))
            for region, row in series.rows(confidence_level):
                if region_column and index_of == BY_REGION:
                    row["group"] = Subgroup.of({region_column: region})
                else:
                    row["group"] = Subgroup.of({"sex": index_of})
                if not has_all_sites:
                    row["note"] = Notes.of(row["note"], ONLY_REPORTED_SITES())
                rows.append(row)
    weights = pd.concat(weight_tables)[["index_of", "time", *CELL, "weight"]]
    return _with_columns_of(estimates, rows), weights


def index_derivations(rows: pd.DataFrame, weights: pd.DataFrame) -> Iterator[Derivation]:
    """Yield each row of the index in a table, with the rows of its cells and their weights.

    Rows are given by their position in `rows`. `weights` is the table from `survival_index`.
    """
    rows = rows.reset_index(drop=True)
    index_rows = rows[rows["measure"] == SURVIVAL_INDEX.name]
    sites = list(weights["site"].unique())
    is_by_region = weights["index_of"] == BY_REGION

    # The weighted cells of each value of the index, by its group, period and time.
    parts_of = {}
    cells = _weighted_positions(_cells(rows, sites), weights[~is_by_region])
    for (sex, *keys), parts in cells.groupby(["index_of", "period", "time"]):
        parts_of[Subgroup.of({"sex": sex}), *keys] = parts
    for column in {column for group in index_rows["group"] for column in group.variables} - {"sex"}:
        cells = _weighted_positions(_cells(rows, sites, column), weights[is_by_region])
        for (region, *keys), parts in cells.groupby(["region", "period", "time"]):
            parts_of[Subgroup.of({column: region}), *keys] = parts

    for position, *keys in index_rows[["group", "period", "time"]].itertuples():
        if (parts := parts_of.get(tuple(keys))) is not None:
            yield Derivation(position, parts["position"].tolist(), parts["weight"].tolist())


def with_omission_cautions(judged_rows: pd.DataFrame) -> pd.DataFrame:
    """Caution each row of the index that the cells without an estimate could move notably.

    The column `omission_error` says how far they could move it. Earlier releases lack the column.
    """
    if "omission_error" not in judged_rows:
        return judged_rows
    tolerance = np.maximum(NEGLIGIBLE_ERROR, NEGLIGIBLE_STANDARD_ERRORS * judged_rows["se"])
    is_moved = (judged_rows["omission_error"] > tolerance).to_numpy()
    omission = Verdict(cautions=Notes.of(INDEX_LACKS_SITES()))
    verdicts = [
        derived_verdict([omission], direct=Verdict.of_row(row))
        for row in judged_rows[is_moved].to_dict("records")
    ]
    cautioned_rows = with_verdicts(judged_rows[is_moved], verdicts)
    rows = judged_rows.copy()
    for column in ("support", "support_note"):
        rows.loc[is_moved, column] = cautioned_rows[column].to_numpy()
    return rows


def _weighted_positions(cells: pd.DataFrame, weights: pd.DataFrame) -> pd.DataFrame:
    """Return the keys of the cells that have a weight, with that weight and their `position`."""
    return cells[[*CELL, *POINT, "time"]].assign(position=cells.index).merge(weights)


def _cells(
    estimates: pd.DataFrame, sites: Sequence[str], region_column: str | None = None
) -> pd.DataFrame:
    """Return one row of net survival for each cell, period and time, with its `sex` and `region`.

    The rows are those of each region if `region_column` is given, and else those of each sex. Where
    the estimates are not by sex, each site is one cell. A standardised estimate is preferred, and
    then an imputed one. A model's rows, which do not count the diagnosed, are left out: its groups
    are not independent.
    """
    wanted_variables = [{region_column}] if region_column else [set(), {"sex"}]
    is_wanted = mapped(estimates["group"], lambda group: group.variables in wanted_variables, bool)
    rows = estimates[
        estimates["site"].isin(sites)
        & is_wanted
        & (estimates["measure"] == NET_SURVIVAL.name)
        & (estimates["scenario"] == MAIN)
        & estimates["n_diagnosed"].notna()
    ]
    rows = rows.assign(
        sex=levels_in(rows["group"], "sex"),
        region=levels_in(rows["group"], region_column) if region_column else EVERYONE,
        is_unstandardised=rows["standard"] == UNSTANDARDISED,
        is_complete_records=rows["missing_data"] != "imputed",
    )
    if (rows["sex"] != EVERYONE).any():
        rows = rows[rows["sex"] != EVERYONE]
    rows = rows.sort_values(["is_unstandardised", "is_complete_records"], kind="stable")
    return rows.drop_duplicates([*CELL, *POINT, "time"])


class _Series:
    """The values of one index at one time. Each is of one point: a period, or a region in a period.

    Attributes:
        cells: The estimates of the cells at each point, with those that were carried forward.
        shares: Each cell's share of the last period's diagnoses, by site and sex.
        points: The period and region of each point that gets a value.
        weights: The weights of the cells that have an estimate at all those points. They sum to 1.
    """

    def __init__(self, cells: pd.DataFrame, shares: pd.Series) -> None:
        self.cells = _carried_forward(cells, shares)
        self.shares = shares
        # As [cell, point].
        self._estimates = self.cells.pivot(index=CELL, columns=POINT, values="estimate").reindex(
            shares.index
        )
        self.points = list(self._estimates.columns)
        # While the cells that all points have weigh too little, the point with the fewest goes.
        while self.points and self._shares_at_all(self.points).sum() < MIN_WEIGHT_COVERED:
            self.points.remove(min(self.points, key=lambda one: self._shares_at_all([one]).sum()))
        kept_shares = self._shares_at_all(self.points)
        self.weights = kept_shares / kept_shares.sum()

    def _shares_at_all(self, points: list[tuple[str, str]]) -> pd.Series:
        """Return the shares of the cells that have an estimate at all of these points."""
        return self.shares[self._estimates[points].notna().all(axis=1)]

    def rows(self, confidence_level: float) -> Iterator[tuple[str, dict]]:
        """Yield each point's region and its row. A point with too few cells has no estimate."""
        has_one_standard = self.cells["standard"].nunique() == 1
        weights = self.weights.reindex(pd.MultiIndex.from_frame(self.cells[CELL])).to_numpy()
        for (period, region), cells in self.cells.assign(weight=weights).groupby(POINT, sort=False):
            first_cell, parts = cells.iloc[0], cells[cells["weight"].notna()]
            shared_keys = ("estimator", "missing_data", "scenario", "approach", "time", "period")
            row = {key: first_cell[key] for key in shared_keys}
            row["standard"] = first_cell["standard"] if has_one_standard else BY_SITE
            count_columns = ["n", "n_diagnosed", "deaths", "at_risk", "smallest_age_group"]
            row |= dict(parts[count_columns].sum(min_count=1))
            if (period, region) in self.points:
                row |= _weighted_mean(parts, confidence_level)
                row["omission_error"] = self._omission_error(parts, row["estimate"])
                row["note"] = Notes.of(*self._notes(parts, region))
            else:
                row |= {"estimate": np.nan, "note": Notes.of(TOO_FEW_SITES())}
            yield region, row

    def _notes(self, parts: pd.DataFrame, region: str) -> Iterator[Message]:
        """Yield the notes that a value lacks some cells, or has some that were carried forward."""
        if len(self.weights) < len(self.shares):
            yield SMALL_SITES_LEFT_OUT() if region == EVERYONE else SITES_LEFT_OUT_OF_REGIONS()
        if parts["is_carried"].any():
            yield SITES_CARRIED_FORWARD()

    def _omission_error(self, parts: pd.DataFrame, index: float) -> float:
        """Return roughly how far a value is off because some cells have no estimate.

        A cell that is left out is taken to have the mean of its estimates at the other points. One
        that is carried forward may since have fallen to 0, and is taken to have fallen halfway.
        """
        left_out_shares, mean_estimates = self._left_out_cells
        distances = mean_estimates - index
        known_error = abs(np.nansum(left_out_shares * distances))
        unknown_error = left_out_shares[np.isnan(distances)].sum() * DISTANCE_OF_UNKNOWN_CELL
        contributions = parts["weight"].to_numpy() * parts["estimate"].to_numpy()
        carried_error = contributions[parts["is_carried"].to_numpy()].sum() / 2
        return float(known_error + unknown_error + carried_error)

    @cached_property
    def _left_out_cells(self) -> tuple[Floats, Floats]:
        """The shares of the cells that have no weight, and their mean estimates at any points."""
        shares = self.shares.drop(self.weights.index)
        return shares.to_numpy(), self._estimates.loc[shares.index].mean(axis=1).to_numpy()


def _carried_forward(cells: pd.DataFrame, shares: pd.Series) -> pd.DataFrame:
    """Give its last estimate to each cell that has run out of patients and can fall little further.

    That is a cell whose survival is as low as that of a stage that is carried forward, or one so
    small that a fall to 0 would hardly move the index. Leaving such cells out would raise the
    index, as they are mostly the lethal cancers. The column `is_carried` marks them.
    """
    if "last_estimate" not in cells:
        return cells.assign(is_carried=False)
    last_estimate = cells["last_estimate"]
    share = shares.reindex(pd.MultiIndex.from_frame(cells[CELL])).to_numpy()
    falls_little = (last_estimate <= CARRY_FORWARD_LIMIT) | (
        share * last_estimate <= NEGLIGIBLE_ERROR
    )
    is_carried = cells["estimate"].isna() & falls_little
    return cells.assign(
        is_carried=is_carried,
        estimate=cells["estimate"].mask(is_carried, last_estimate),
        # The truth lies somewhere between the last estimate and 0.
        se=cells["se"].mask(is_carried, last_estimate / 2),
    )


def _weighted_mean(parts: pd.DataFrame, confidence_level: float) -> dict[str, object]:
    """Return the index of some cells, with its interval and its evidence of reliability."""
    weights = parts["weight"].to_numpy()
    estimate, variance = weights @ parts["estimate"], weights**2 @ parts["se"] ** 2
    # Pooling a single estimate only gives it a confidence interval, on the identity scale.
    pooled = pool([estimate], [variance], "identity", confidence_level)
    row: dict[str, object] = {
        **{key: float(getattr(pooled, key)) for key in ("estimate", "se", "lower", "upper")},
        **{key: float(weights @ parts[key].fillna(0)) for key in AVERAGED_COLUMNS},
        "scale": "identity",
        "heaviest_patient": float(np.max(weights * parts["heaviest_patient"].fillna(0))),
        "window_filled": parts["window_filled"].max(),
    }
    if "background_error" in parts and parts["background_error"].notna().any() and estimate > 0:
        # This error is a share of its estimate, so each cell counts by its part of the index.
        contributions = weights * parts["estimate"] / estimate
        row["background_error"] = float((contributions * parts["background_error"]).sum())
    return row


def _with_columns_of(estimates: pd.DataFrame, rows: list[dict]) -> pd.DataFrame:
    """Return the index's rows with the columns and types of the table that they will join."""
    table = pd.DataFrame(rows).assign(
        site=ALL_SITES,
        measure=SURVIVAL_INDEX.name,
        view=INDEX_VIEW,
        versus=ALL_PATIENTS,
        support_note=NO_NOTES,
    )
    table = table.reindex(columns=[*estimates.columns, "omission_error"])
    text_columns = estimates.select_dtypes(object).columns
    table[text_columns] = table[text_columns].astype(object).where(table[text_columns].notna(), "")
    return table.astype(estimates.dtypes)
