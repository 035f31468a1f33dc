"""Finds the columns that describe the tumour: its site, its morphology and its stage.

Arrays have one element for each row of the sample. An option's `fit` is higher the better its
values suit the role.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.cohort.site_codes import (
    TOPOGRAPHIES,
    by_comparable_name,
    comparable_name,
    has_icd10_code,
    looks_like_site_code,
)
from stagesurv.cohort.site_groups import group_sets
from stagesurv.life_tables.labels import FEMALE, MALE
from stagesurv.profiling.choice import Choice, NameMatch, Option, choose, name_match
from stagesurv.profiling.columns import ColumnProfile
from stagesurv.profiling.outcomes import Mortality
from stagesurv.reading.codes import MORPHOLOGY, bare_icd_code, icd_range_test, normalised
from stagesurv.reading.stages import means_unknown, stages_of, tnm_category

# A column holds codes of some kind if this share of the rows has one.
MIN_SHARE_OF_CODES = 0.8
MARGIN_OF_CODES = 0.09
# Codes without their letter fit only this well, as they may be any numbers.
FIT_OF_BARE_NUMBERS = 0.5
# A cause of death has cancer codes too, but less than this share of the living have one.
MIN_SHARE_OF_LIVING_WITH_SITE = 0.5
# ICD-10 and topography say the same if they have the same organ in this share of the rows.
MIN_SHARE_OF_SAME_SITE = 0.8
# The first and the last code of ICD-9's sites, and its sites of one sex.
ICD9_SITES = (140, 239)
SEX_OF_ICD9_SITES = {"174-174": FEMALE, "179-184": FEMALE, "185-187": MALE}
# Roughly how many men get each cancer for one woman. They serve only for a guess that is marked.
MEN_PER_WOMAN = {
    "C00-C15": 2.5,
    "C16": 1.6,
    "C18": 1.1,
    "C19-C20": 1.5,
    "C22": 2.0,
    "C23": 0.5,
    "C25": 1.0,
    "C32": 5.0,
    "C33-C34": 1.5,
    "C43": 1.0,
    "C45": 4.0,
    "C64": 1.7,
    "C67": 3.0,
    "C73": 0.3,
}
MEN_PER_WOMAN_AT_OTHER_SITES = 1.2

# A draft lists the values of a stage, so there may be no more than this many, or this many that
# are not understood.
MAX_SPELLINGS_OF_STAGE = 150
MAX_OTHER_VALUES = 30
# The fit of a stage is up to 1 for ordering survival, and these for its form and its fullness.
FOR_BEING_WRITTEN_AS_STAGE = 0.25
FOR_BEING_RECORDED = 0.3
MIN_FIT_OF_STAGE = 0.75
# Clinical and pathological stages both order survival, and the steeper need not be the one wanted.
MARGIN_OF_STAGES = 0.7
# These are values of z in the log-rank test for trend.
CLEAR_TREND = 6
MIN_TREND_OF_BARE_CODES = 2
MIN_TREND_OF_UNKNOWN_WORDS = 3.5
MIN_Z_OF_IN_SITU = 2.5
# Unknown words under an unknown name are a stage only if there are about as many as stages. Their
# trend counts only this much, since they were put in the order that makes it steepest.
MIN_WORDS_OF_STAGE, MAX_WORDS_OF_STAGE = 3, 5
WEIGHT_OF_UNKNOWN_WORDS = 0.75
MIN_SHARE_OF_SAME_STAGE = 0.99


@dataclass(frozen=True, eq=False)
class StageColumn:
    """A column read as stage."""

    column: ColumnProfile
    # The rank of each level that is an invasive stage. If the levels are not understood, they are
    # ranked by their mortality.
    rank_by_level: dict[str, float]
    # Whether the values can hardly be anything but stages.
    is_written_as_stage: bool
    mortality: Mortality | None
    # Whether nothing but their mortality suggests that the values are stages.
    rests_on_mortality: bool = False

    @property
    def ranks(self) -> Floats:
        """By row, the rank of its stage, or NaN if it has none."""
        levels = self.column.levels
        return self.column.by_row([self.rank_by_level.get(level, np.nan) for level in levels])

    @property
    def share_recorded(self) -> float:
        """The share of the rows that have a stage."""
        return float(np.mean(~np.isnan(self.ranks)))

    @property
    def could_be_grade(self) -> bool:
        """Whether the values are bare numerals, as those of a grade are."""
        return set(self.rank_by_level) <= set(self.column.levels_like(r"[1-4]|i{1,3}|iv"))

    @property
    def trend(self) -> float:
        """The z of the test for more deaths in the higher stages."""
        return self.mortality.trend(self.ranks) if self.mortality else 0.0

    def has_mortality_of_invasive(self, level: str) -> bool:
        """Return whether a level's patients may die as those of unknown stage do.

        They do not if they die no more than in the lowest stage, and clearly less than the rest.
        """
        ranks = self.ranks
        if not self.mortality or np.isnan(ranks).all():
            return False
        lowest = self.mortality.relative_hazard(ranks == np.nanmin(ranks))
        rows = self.column.rows_with(level)
        is_clearly_less = self.mortality.trend(rows.astype(float)) < -MIN_Z_OF_IN_SITU
        return self.mortality.relative_hazard(rows) > lowest or not is_clearly_less

    @property
    def hazard_ratio(self) -> float:
        """The mortality of the highest stage over that of the lowest."""
        ranks = self.ranks
        if not self.mortality or np.isnan(ranks).all():
            return 1.0
        highest = self.mortality.relative_hazard(ranks == np.nanmax(ranks))
        return highest / self.mortality.relative_hazard(ranks == np.nanmin(ranks))


def find_site_codes(
    columns: Sequence[ColumnProfile], is_dead: Mask
) -> Choice[ColumnProfile] | None:
    """Return the choice among the columns of ICD codes. ICD-10 goes before topography."""
    options = []
    for column in columns:
        is_coded = column.rows_with(*filter(looks_like_site_code, column.levels))
        if is_coded.mean() < MIN_SHARE_OF_CODES:
            continue
        if not is_dead.all() and is_coded[~is_dead].mean() < MIN_SHARE_OF_LIVING_WITH_SITE:
            continue
        match = name_match(column, "site")
        fit = float(is_coded.mean())
        if not any(map(has_icd10_code, column.levels)):
            if not (match or _has_scattered_numbers(column)):
                continue
            fit *= FIT_OF_BARE_NUMBERS
        # More distinct codes have subsites.
        coarseness = (0 if is_icd10_and_not_topography(column) else 1) + 1 / column.distinct_count
        options.append(Option(column, (column.name,), fit, match, coarseness))
    return choose(options, _have_same_sites, MIN_SHARE_OF_CODES, MARGIN_OF_CODES)


def _has_scattered_numbers(column: ColumnProfile) -> bool:
    """Return whether a few numbers far apart hold most rows, unlike heights or serial codes."""
    counts = sorted(column.levels.values())
    if column.numbers is None or len(counts) < 2:
        return False
    whole_numbers = np.unique(np.floor(column.known_numbers))
    return bool(
        len(whole_numbers) < np.ptp(whole_numbers) / 2 and sum(counts[-10:]) > sum(counts) / 2
    )


def _have_same_sites(first: ColumnProfile, second: ColumnProfile) -> bool:
    def organs(column: ColumnProfile) -> Floats:
        """Return by row the two digits of its code, such as 18 for C18.7."""
        digits = [re.search(r"\d\d", bare_icd_code(level)) for level in column.levels]
        return column.by_row([int(found[0]) if found else np.nan for found in digits])

    return bool(np.mean(organs(first) == organs(second)) >= MIN_SHARE_OF_SAME_SITE)


def is_icd10_and_not_topography(column: ColumnProfile) -> bool:
    """Return whether a column has codes that only ICD-10 has, or else says so in its name."""
    is_topography = list(filter(None, map(icd_range_test, TOPOGRAPHIES)))
    return ("10" in column.name and bool(name_match(column, "site"))) or any(
        has_icd10_code(level) and not any(test(level) for test in is_topography)
        for level in column.levels
    )


def lacks_letter_of_topography(column: ColumnProfile) -> bool:
    """Return whether the codes are topographies such as 187 for C18.7, and not those of ICD-9."""
    if not column.has_whole_numbers or np.median(column.known_numbers) >= 1000:
        return False
    return (
        not ICD9_SITES[0]
        <= column.known_numbers.min()
        <= column.known_numbers.max()
        <= ICD9_SITES[1]
    )


def find_site_names(columns: Sequence[ColumnProfile]) -> ColumnProfile | None:
    """Return the column that has names of sites, or whose name says that it tells sites apart."""
    known_names = by_comparable_name(group_sets()["icd10"]["groups"])
    for column in sorted(columns, key=lambda column: len(column.levels) == 1):
        names = [level for level in column.levels if comparable_name(level) in known_names]
        # A site of metastasis is known in few rows.
        if column.rows_with(*names).mean() > 1 / 2 and column.has_value.mean() > MIN_SHARE_OF_CODES:
            return column
    columns = [column for column in columns if len(column.levels) > 1]
    usual_columns = (column for column in columns if name_match(column, "site") is NameMatch.USUAL)
    return next(usual_columns, None)


def rows_of_one_sex(site: ColumnProfile) -> dict[str, Mask]:
    """Return for each sex the rows whose site is of that sex. The breast counts as female."""
    groups = group_sets()["icd10"]["groups"]
    sex_by_range = SEX_OF_ICD9_SITES | {
        codes: group["sex"].title()
        for group in groups.values()
        if "sex" in group
        for codes in group["codes"]
    }
    code_by_level = _code_by_level(site)
    rows = {}
    for sex in (FEMALE, MALE):
        ranges = [codes for codes in sex_by_range if sex_by_range[codes] == sex]
        rows[sex] = site.rows_with(*_levels_in_ranges(code_by_level, ranges))
    return rows


def usual_sex_ratios(site: ColumnProfile) -> list[tuple[Mask, float]]:
    """Return the rows of each kind of site that both sexes have, with its usual men per woman."""
    is_left = site.has_value & ~np.any(list(rows_of_one_sex(site).values()), axis=0)
    code_by_level = _code_by_level(site)
    ratios = []
    for codes, men_per_woman in MEN_PER_WOMAN.items():
        rows = site.rows_with(*_levels_in_ranges(code_by_level, [codes])) & is_left
        ratios.append((rows, men_per_woman))
        is_left &= ~rows
    ratios.append((is_left, MEN_PER_WOMAN_AT_OTHER_SITES))
    return [(rows, men_per_woman) for rows, men_per_woman in ratios if rows.any()]


def _levels_in_ranges(code_by_level: Mapping[str, str], ranges: Sequence[str]) -> list[str]:
    """Return the levels whose code is in one of these ranges."""
    tests = list(filter(None, map(icd_range_test, ranges)))
    return [level for level, code in code_by_level.items() if any(test(code) for test in tests)]


def _code_by_level(site: ColumnProfile) -> dict[str, str]:
    """Return each level as an ICD code. The name of a site gives the first of its codes."""
    if lacks_letter_of_topography(site):
        return {level: f"C{level:0>3}" for level in site.levels}
    known_names = by_comparable_name(group_sets()["icd10"]["groups"])
    codes = {}
    for level in site.levels:
        group = known_names.get(comparable_name(level), {})
        is_one_site = "codes" in group and not group.get("total")
        codes[level] = group["codes"][0].partition("-")[0] if is_one_site else level
    return codes


def find_morphology(columns: Sequence[ColumnProfile]) -> ColumnProfile | None:
    """Return the first column of ICD-O morphologies, such as 8140 or 8500/3."""
    for column in sorted(columns, key=lambda column: -name_match(column, "morphology")):
        codes = [level for level in column.levels if MORPHOLOGY.match(normalised(level))]
        if column.rows_with(*codes).mean() >= MIN_SHARE_OF_CODES and not column.is_serial_number:
            return column
    return None


def find_stage(
    columns: Sequence[ColumnProfile], mortality: Mortality | None
) -> Choice[StageColumn] | None:
    """Return the choice among the columns that look like stages, by how they order survival."""
    stages = list(filter(None, (_as_stage(column, mortality) for column in columns)))
    strongest_trend = max([CLEAR_TREND, *(stage.trend for stage in stages)])
    options = []
    for stage in stages:
        fit = max(stage.trend, 0) / strongest_trend
        if stage.rests_on_mortality:
            fit *= WEIGHT_OF_UNKNOWN_WORDS
        fit += FOR_BEING_RECORDED * stage.share_recorded
        # Most gradings end at III.
        is_like_grade = stage.could_be_grade and max(stage.rank_by_level.values(), default=0) < 4
        if stage.is_written_as_stage and not is_like_grade:
            fit += FOR_BEING_WRITTEN_AS_STAGE
        match = name_match(stage.column, "stage")
        coarseness = -round(stage.share_recorded, 2)
        share_known = stage.share_recorded
        options.append(Option(stage, (stage.column.name,), fit, match, coarseness, share_known))
    return choose(options, _have_same_stages, MIN_FIT_OF_STAGE, MARGIN_OF_STAGES)


def _as_stage(column: ColumnProfile, mortality: Mortality | None) -> StageColumn | None:
    """Return a column read as stage, or None if neither its values nor its name suggest that."""
    is_named = bool(name_match(column, "stage"))
    # A grade has the same numerals, and orders survival too.
    is_other = name_match(column, "grade") or _axis_in_name(column)
    if not 0 < len(column.levels) <= MAX_SPELLINGS_OF_STAGE or (is_other and not is_named):
        return None
    stages = stages_of(column.levels)
    if len(column.levels) - len(stages) > MAX_OTHER_VALUES:
        return None
    if not stages:
        levels = [level for level in column.levels if not means_unknown(level)]
        if mortality:
            levels.sort(key=lambda level: mortality.relative_hazard(column.rows_with(level)))
        by_mortality = {level: float(rank) for rank, level in enumerate(levels)}
        stage = StageColumn(column, by_mortality, False, mortality, rests_on_mortality=not is_named)
        return stage if is_named or _behaves_as_stage(stage) else None

    ranks = {level: stage.rank for level, stage in stages.items() if stage.rank}
    is_certain = any(stage.is_certain for stage in stages.values())
    stage = StageColumn(column, ranks, is_certain, mortality)
    orders_survival = len(set(ranks.values())) > 2 and stage.trend >= MIN_TREND_OF_BARE_CODES
    return stage if is_certain or is_named or orders_survival else None


def _behaves_as_stage(stage: StageColumn) -> bool:
    """Return whether a few words that are not understood order survival as stages do."""
    words = stage.rank_by_level
    if not stage.mortality or not MIN_WORDS_OF_STAGE <= len(words) <= MAX_WORDS_OF_STAGE:
        return False
    # Groups of age or size have digits. A site is known for everyone, and a stage never is.
    if re.search(r"\d", "".join(words)) or stage.share_recorded == 1:
        return False
    # Only the dead have a cause of death.
    is_recorded = ~np.isnan(stage.ranks)
    if np.sum(is_recorded & ~stage.mortality.is_dead) < np.sum(~stage.mortality.is_dead) / 4:
        return False
    return stage.trend >= MIN_TREND_OF_UNKNOWN_WORDS


def _have_same_stages(first: StageColumn, second: StageColumn) -> bool:
    differences = first.ranks - second.ranks
    differences = differences[~np.isnan(differences)]
    return bool(len(differences) and np.mean(differences == 0) >= MIN_SHARE_OF_SAME_STAGE)


def find_tnm(columns: Sequence[ColumnProfile]) -> dict[str, list[ColumnProfile]]:
    """Return the columns of each of "T", "N" and "M", fullest first, or none if one lacks."""
    columns_by_axis = {}
    for axis in "TNM":
        shares = {}
        for column in columns:
            categories = tnm_levels(column, axis)
            is_understood = 2 * len(categories) >= len(column.levels)
            if is_understood and len(set(categories.values())) > 1:
                shares[column] = column.rows_with(*categories).mean()
        columns_by_axis[axis] = sorted(shares, key=lambda column: -shares[column])
    return columns_by_axis if all(columns_by_axis.values()) else {}


def tnm_levels(column: ColumnProfile, axis: str) -> dict[str, str]:
    """Return the main category, such as T2, of each of a column's values that has one of an axis.

    Values without their letter count only if the column's name gives it.
    """
    if len(column.levels) > MAX_SPELLINGS_OF_STAGE:
        return {}
    stated_axis = axis if _axis_in_name(column) == axis else None
    categories = {level: tnm_category(level, stated_axis) for level in column.levels}
    return {
        level: category.level
        for level, category in categories.items()
        if category and category.axis == axis and category.rank is not None
    }


def _axis_in_name(column: ColumnProfile) -> str:
    """Return "T", "N" or "M" for a name such as pT or tnm_n, and otherwise ""."""
    letter = re.search(r"(?:^|_)y?[cp]?([tnm])(?:_|$)", column.plain_name)
    return letter[1].upper() if letter else ""
