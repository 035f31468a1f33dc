"""Finds the columns that say who a patient is: the sex, and the identifiers.

An option's `fit` is higher the better its values suit the role.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.life_tables.labels import FEMALE, MALE, sex_of
from stagesurv.profiling.choice import Choice, NameMatch, Option, choose, name_match
from stagesurv.profiling.columns import ColumnProfile

OTHER_SEX = {FEMALE: MALE, MALE: FEMALE}
# A column of sex has at most this many values, and two of them hold this share of the rows.
MAX_CODES_OF_SEX = 8
MIN_SHARE_OF_TWO_SEXES = 0.9
# The sites of one sex are evidence if they have this many rows, and this share has one code. A few
# men have breast cancer.
MIN_ROWS_OF_SEXED_SITES = 10
MIN_SHARE_OF_ONE_SEX = 0.95
# That code shows a sex only if no more than this share of the other rows has it.
MAX_SHARE_AT_OTHER_SITES = 0.8
# Any two codes have the first fit. The others are added to it.
FIT_OF_TWO_CODES = 0.2
FOR_BEING_LIKELIEST = 0.1
FOR_WORDS_OF_SEX = 0.5
FOR_MATCHING_THE_SITES = 0.5
MIN_FIT_OF_SEX = 0.5
MARGIN = 0.2
# Between populations, the log of a site's men per woman has about this standard deviation.
SPREAD_OF_SEX_RATIOS = 0.3
# What each weak sign adds to the log odds that a column is the sex.
LOG_ODDS_OF_USUAL_CODES = 0.4
LOG_ODDS_OF_COMING_FIRST = 1.0
LOG_ODDS_OF_BELONGING_TO_PATIENT = 4.0
# The sexes differ a little in stage, so a correlation with it counts only beyond this.
MAX_CORRELATION_WITH_STAGE = 0.1

# An identifier has a value in this share of the rows, and at least this many for each row.
MIN_SHARE_IDENTIFIED = 0.9
MIN_DISTINCT_PER_ROW = 0.4
# The rows of one patient agree in this share of pairs, and chance would do that this seldom. The
# chance must be tiny, as every column of a file is tried.
MIN_SHARE_OF_PAIRS_AGREEING = 0.9
MAX_CHANCE = 1e-6


@dataclass(frozen=True, eq=False)
class SexColumn:
    """A column read as sex."""

    column: ColumnProfile
    # The levels that are the sexes. Any other is rare, and may mean unknown.
    codes: list[str]
    # MALE or FEMALE for each of those, if its word or the sites show which.
    sex_by_code: dict[str, str]
    is_in_words: bool = False
    # The log odds that the first code is the men's, by how many of each site's patients have it.
    # It is None if there are no sites.
    log_odds_of_men_first: float | None = None

    @property
    def other_codes(self) -> list[str]:
        """The levels that are neither sex."""
        return [code for code in self.column.levels if code not in self.codes]


@dataclass(frozen=True)
class SignsOfSex:
    """What else is known of the patients, by which bare codes can be told from side or surgery."""

    # The rows of each kind of site that both sexes have, with its usual men per woman.
    sex_ratios: Sequence[tuple[Mask, float]] = ()
    # By row, the rank of the stage, or NaN.
    stages: Floats | None = None
    # The patient's identifier, if some have several rows.
    patient: ColumnProfile | None = None

    def log_likelihoods(self, sex: SexColumn) -> tuple[float, float]:
        """Return how well the sites fit if the first of two codes is men's, and if women's."""
        has_first, has_second = map(sex.column.rows_with, sex.codes)
        if_men = if_women = 0.0
        for rows, men_per_woman in self.sex_ratios:
            first, second = has_first[rows].sum() + 0.5, has_second[rows].sum() + 0.5
            variance = SPREAD_OF_SEX_RATIOS**2 + 1 / first + 1 / second
            if_men -= np.log(first / second / men_per_woman) ** 2 / (2 * variance)
            if_women -= np.log(second / first / men_per_woman) ** 2 / (2 * variance)
        return float(if_men), float(if_women)

    def log_odds(self, sex: SexColumn) -> float:
        """Return the log odds that a column of two codes is the sex, up to a constant."""
        column = sex.column
        log_odds = float(np.logaddexp(*self.log_likelihoods(sex)))
        if sex.codes == ["1", "2"]:
            log_odds += LOG_ODDS_OF_USUAL_CODES
        # Files describe the patient before the tumour.
        log_odds -= LOG_ODDS_OF_COMING_FIRST * column.position / len(column.table.columns)
        # Only a column that was joined from a table of patients has an origin.
        if column.column.origin:
            log_odds += LOG_ODDS_OF_BELONGING_TO_PATIENT
        if self.patient and not _are_same_in([column], _pairs_with_same_value(self.patient), 1):
            log_odds -= LOG_ODDS_OF_BELONGING_TO_PATIENT
        if self.stages is not None:
            is_staged = ~np.isnan(self.stages)
            stages, has_first = self.stages[is_staged], column.rows_with(sex.codes[0])[is_staged]
            if len(set(stages)) > 1 and len(set(has_first)) > 1:
                excess = abs(np.corrcoef(stages, has_first)[0, 1]) - MAX_CORRELATION_WITH_STAGE
                log_odds -= len(stages) * max(excess, 0) ** 2 / 2
        return log_odds


def find_sex(
    columns: Sequence[ColumnProfile],
    rows_of_sexed_sites: Mapping[str, Mask],
    signs: SignsOfSex | None = None,
) -> Choice[SexColumn] | None:
    """Return the choice among the columns that could be sex.

    `rows_of_sexed_sites` has, for each sex, the rows whose site is of that sex. It may be empty.
    The `signs` only order columns that fit equally well otherwise.
    """
    options = []
    for column in columns:
        if not 0 < len(column.levels) <= MAX_CODES_OF_SEX:
            continue
        match = name_match(column, "sex")
        commonest = sorted(column.levels, key=lambda level: -column.levels[level])[:2]
        codes = [level for level in column.levels if level in commonest]
        words = {level: sex_of(level, column.levels) or "" for level in column.levels}
        sex_by_code = {level: sex for level, sex in words.items() if sex in OTHER_SEX}
        has_words = set(codes) <= set(sex_by_code) or len(set(sex_by_code.values())) == 2
        has_two_codes = (
            len(codes) == 2 and column.rows_with(*codes).mean() >= MIN_SHARE_OF_TWO_SEXES
        )
        if not (match or has_words or has_two_codes):
            continue

        fit = FIT_OF_TWO_CODES
        by_sites = _sexes_by_sites(column, codes, rows_of_sexed_sites)
        if by_sites is None and not (match or has_words):
            continue
        if by_sites:
            fit += FOR_MATCHING_THE_SITES
        if has_words:
            fit += FOR_WORDS_OF_SEX
            sex = SexColumn(column, list(sex_by_code), sex_by_code, is_in_words=True)
        else:
            sex = SexColumn(column, codes, by_sites or {})
        options.append(Option(sex, (column.name,), fit, match, 0 if has_words else 1))
    if signs:
        options = _weighed_by_signs(options, signs)
    return choose(options, _have_same_sexes, MIN_FIT_OF_SEX, MARGIN)


def _weighed_by_signs(
    options: Sequence[Option[SexColumn]], signs: SignsOfSex
) -> list[Option[SexColumn]]:
    """Return the options with what the signs say of each that has two codes."""
    log_odds = {
        option: signs.log_odds(option.value) for option in options if len(option.value.codes) == 2
    }
    weighed = []
    for option in options:
        sex, fit = option.value, option.fit
        if option in log_odds:
            fit += FOR_BEING_LIKELIEST * np.exp(log_odds[option] - max(log_odds.values()))
        if option in log_odds and signs.sex_ratios:
            if_men, if_women = signs.log_likelihoods(sex)
            sex = replace(sex, log_odds_of_men_first=if_men - if_women)
        weighed.append(replace(option, value=sex, fit=fit))
    return weighed


def _sexes_by_sites(
    column: ColumnProfile, codes: list[str], rows_of_sexed_sites: Mapping[str, Mask]
) -> dict[str, str] | None:
    """Return the sex of each code as the sites show it. Return None if they show it is no sex."""
    sex_by_code = {}
    for sex, rows in rows_of_sexed_sites.items():
        rows = rows & column.rows_with(*codes)
        if rows.sum() < MIN_ROWS_OF_SEXED_SITES:
            continue
        shares = {code: column.rows_with(code)[rows].mean() for code in codes}
        code = max(shares, key=shares.__getitem__)
        if shares[code] < MIN_SHARE_OF_ONE_SEX or code in sex_by_code:
            return None
        if rows.all() or column.rows_with(code)[~rows].mean() <= MAX_SHARE_AT_OTHER_SITES:
            sex_by_code[code] = sex
    if not sex_by_code:
        return {}
    other_sex = OTHER_SEX[next(iter(sex_by_code.values()))]
    return {code: sex_by_code.get(code, other_sex) for code in codes}


def _have_same_sexes(first: SexColumn, second: SexColumn) -> bool:
    has_first_code = first.column.rows_with(first.codes[0])
    return any(
        np.array_equal(has_first_code, second.column.rows_with(code)) for code in second.codes
    )


def sex_of_all(rows_of_sexed_sites: Mapping[str, Mask]) -> str | None:
    """Return the sex to which nearly all the sites belong, if there is one."""
    sexes = (
        sex for sex, rows in rows_of_sexed_sites.items() if rows.mean() >= MIN_SHARE_OF_ONE_SEX
    )
    return next(sexes, None)


def could_identify(column: ColumnProfile) -> bool:
    """Return whether a column has enough different values, and no decimals, to be an identifier."""
    has_decimals = column.numbers is not None and not column.has_whole_numbers
    return (
        column.distinct_count >= MIN_DISTINCT_PER_ROW * len(column.column.codes)
        and column.has_value.mean() >= MIN_SHARE_IDENTIFIED
        and not has_decimals
    )


def find_patient(
    columns: Sequence[ColumnProfile],
    facts_of_patient: Sequence[ColumnProfile],
    facts_of_tumour: Sequence[ColumnProfile],
) -> Choice[ColumnProfile] | None:
    """Return the choice among the identifiers whose repeats are a patient's further tumours.

    Such rows have the same `facts_of_patient`, such as sex and birth date, but not the same
    `facts_of_tumour`. If the repeats are so few that they may agree by chance, the choice is not
    confirmed. A column with a patient's name need only repeat.
    """
    options = []
    for column in filter(could_identify, columns):
        pairs = _pairs_with_same_value(column)
        match = name_match(column, "patient")
        if not len(pairs[0]) or (_are_same_in(facts_of_tumour, pairs) and not match):
            continue
        if _are_same_in(facts_of_patient, pairs):
            options.append(Option(column, (column.name,), 1, match))
        elif match or (facts_of_patient and _are_same_in(facts_of_patient, pairs, max_chance=1)):
            options.append(Option(column, (column.name,), 0, match))

    def agree(first: ColumnProfile, second: ColumnProfile) -> bool:
        pairs = _pairs_with_same_value(first)
        return first.distinct_count == second.distinct_count and _are_same_in([second], pairs)

    return choose(options, agree, min_fit=1, margin=MARGIN)


def find_tumour_id(
    columns: Sequence[ColumnProfile], facts_of_tumour: Sequence[ColumnProfile]
) -> ColumnProfile | None:
    """Return the identifier of the tumours. Its only use is to show rows that are there twice.

    So it may repeat only in rows with the same `facts_of_tumour`, unless it has the usual name.
    """
    identifiers = []
    for column in filter(could_identify, columns):
        pairs = _pairs_with_same_value(column)
        is_named = name_match(column, "id") is NameMatch.USUAL
        if not len(pairs[0]) or is_named or _are_same_in(facts_of_tumour, pairs):
            identifiers.append(column)
    return max(identifiers, key=lambda column: name_match(column, "id"), default=None)


def _pairs_with_same_value(profile: ColumnProfile) -> tuple[Integers, Integers]:
    """Return the first and the second rows of pairs that share a value, in the whole file."""
    column = profile.column
    is_repeated = (column.counts > 1) & ~column.no_value
    rows = np.flatnonzero(column.by_row(is_repeated))
    rows = rows[np.argsort(column.codes[rows], kind="stable")]
    is_pair = column.codes[rows[:-1]] == column.codes[rows[1:]]
    return rows[:-1][is_pair], rows[1:][is_pair]


def _are_same_in(
    facts: Sequence[ColumnProfile], pairs: tuple[Integers, Integers], max_chance: float = MAX_CHANCE
) -> bool:
    """Return whether the rows of the pairs agree in all these columns, and not by chance."""
    first_rows, second_rows = pairs
    agrees = np.ones(len(first_rows), dtype=bool)
    # Facts such as status and exit date go together, so the chance is that of their combinations.
    combination_of_row = np.zeros(len(facts[0].column.codes) if facts else 1, dtype=np.int64)
    for fact in facts:
        column = fact.column
        agrees &= column.codes[first_rows] == column.codes[second_rows]
        combination_of_row = pd.factorize(combination_of_row * len(column.counts) + column.codes)[0]
    shares = np.bincount(combination_of_row) / len(combination_of_row)
    chance_for_one_pair = float(np.sum(shares**2))
    is_no_chance = chance_for_one_pair ** int(agrees.sum()) <= max_chance
    return bool(agrees.mean() >= MIN_SHARE_OF_PAIRS_AGREEING) and is_no_chance
