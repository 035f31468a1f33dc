"""Says what each code of the vital status means, from the patients' records and from its words.

The closing day is the day on which the registry's follow-up ends.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.profiling.columns import ColumnProfile
from stagesurv.profiling.outcomes import MAX_STATUS_CODES, MIN_FIT, Outcome
from stagesurv.reading.checks.levels import CODE_OF_NINES
from stagesurv.reading.codes import normalised
from stagesurv.reading.spelling import YES
from stagesurv.reading.stages import means_unknown

# What a status code can mean. These are also the keys under `registry.status`.
DEAD, ALIVE, UNKNOWN = "dead", "alive", "unknown"
OPPOSITE = {DEAD: ALIVE, ALIVE: DEAD}

# These patterns are for a column's values, in lower case.
WORD_FOR_DEATH = r"\b(dead|died|deceased|deaths?)\b"
WORD_FOR_LIFE = r"\b(alive|living|surviv\w*)\b"
WORD_FOR_CENSORING = r"\b(lost|censored|emigrated)\b"
NEGATION = r"\b(not?|non|never|without)\b"
NO = ("0", "n", "no", "false", "f", "nein")

# The records bear out a code's meaning only if this many patients have it.
MIN_ROWS_OF_CODE = 5
# A column is a sign of death if most of the dead have a value, and up to this share of the living.
MAX_SHARE_OF_EXCEPTIONS = 0.1
# A code that ends follow-up early is rather a death than a loss, if its patients' age or stage is
# above the others' by this many standard deviations. Without a stage, deaths from the cancer show
# only in having this share of the rows that end early.
MIN_EXCESS_OF_RISK = 0.3
MIN_SHARE_OF_A_KIND_OF_DEATH = 0.25


@dataclass
class StatusCodes:
    """What the codes of a status mean."""

    # For each code, DEAD, ALIVE or UNKNOWN. A code that nothing explains is left out.
    meanings: dict[str, str] = field(default_factory=dict)
    # The codes whose meaning is only the likeliest one.
    guessed: list[str] = field(default_factory=list)
    # The codes whose words or whose column's name say dead, though their patients reach closing.
    contradicted: list[str] = field(default_factory=list)


def says_dead_and_alive(column: ColumnProfile) -> bool:
    """Return whether a column's values have words for both the dead and the living."""
    if column.distinct_count > MAX_STATUS_CODES:
        return False
    return {DEAD, ALIVE} <= set(map(_meaning_of_words, column.levels))


def status_codes(
    outcome: Outcome, ages: Floats, stages: Floats | None, columns: Sequence[ColumnProfile]
) -> StatusCodes:
    """Return the meaning of each code of an outcome's status.

    `ages` are by row, in any unit, and so are the ranks of the `stages`. `columns` are the file's
    columns, of which some may have a value only for the dead.
    """
    status = outcome.status
    assert status
    in_words = {code: meaning for code in status.levels if (meaning := _meaning_of_words(code))}
    as_flag = _meanings_as_flag(status)
    if outcome.fit < MIN_FIT:
        # The records tell nothing, so there are only the words.
        is_plain_flag = status.plain_name in ("dead", "died", "deceased", "alive")
        return StatusCodes(as_flag | in_words, guessed=[] if is_plain_flag else list(as_flag))

    rows = {code: status.rows_with(code) for code in status.levels}
    living_codes = [code for code in rows if (rows[code] & ~outcome.is_dead).any()]
    leaving_codes = [code for code in rows if code not in living_codes]
    codes = StatusCodes(dict(in_words))
    for code in living_codes:
        has_enough_rows = (rows[code] & outcome.ending.is_telling).sum() >= MIN_ROWS_OF_CODE
        if has_enough_rows and (as_flag | in_words).get(code) == DEAD:
            codes.contradicted.append(code)
        if code not in in_words:
            codes.meanings[code] = ALIVE
            if not has_enough_rows:
                codes.guessed.append(code)

    # A code that leaves early may be a death or a loss. The dead are older or have higher stages,
    # and the commonest such code is surely theirs.
    possible_deaths = [code for code in leaving_codes if in_words.get(code, DEAD) == DEAD]
    risks = [ages] if stages is None else [ages, stages]
    leaver_count = outcome.is_dead.sum()
    likely_deaths = [
        code
        for code in possible_deaths
        if code in in_words
        or _has_higher_risk(rows[code], risks)
        or (stages is None and rows[code].sum() >= MIN_SHARE_OF_A_KIND_OF_DEATH * leaver_count)
    ]
    commonest = max(likely_deaths or possible_deaths, key=status.levels.__getitem__, default="")
    for code in possible_deaths:
        if code == commonest or code in in_words:
            codes.meanings[code] = DEAD
            continue
        meaning = _meaning_by_signs(rows[code], rows[commonest], outcome, columns)
        codes.meanings[code] = meaning or (DEAD if code in likely_deaths else ALIVE)
        if not meaning:
            codes.guessed.append(code)
    # Among young patients, more may emigrate than die. A column that only they have then looks
    # like a sign of death, so only a word or a higher age shows that the commonest code is one.
    has_code_of_lost = any(codes.meanings[code] == ALIVE for code in possible_deaths)
    if (
        has_code_of_lost
        and commonest not in in_words
        and not _has_higher_risk(rows[commonest], [ages])
    ):
        codes.guessed += possible_deaths

    # A third code such as 9 may behave like the living or the dead, and still mean unknown.
    for code in list(rows)[2:]:
        if CODE_OF_NINES.fullmatch(code) and code != commonest:
            codes.meanings[code] = UNKNOWN
    unknown_codes = [code for code in rows if codes.meanings[code] == UNKNOWN]
    codes.guessed = list(dict.fromkeys(codes.guessed + unknown_codes))
    return codes


def _meaning_by_signs(
    rows: Mask, surely_dead: Mask, outcome: Outcome, columns: Sequence[ColumnProfile]
) -> str | None:
    """Return whether these rows are DEAD or ALIVE, if a column that only the dead have shows it."""
    if rows.sum() < MIN_ROWS_OF_CODE:
        # So few of the dead may all lack a value by chance.
        columns = [
            column
            for column in columns
            if column.has_value[surely_dead].mean() >= 1 - MAX_SHARE_OF_EXCEPTIONS
        ]
    if not rows.any():
        return None
    for column in columns:
        share_of_dead = column.has_value[surely_dead].mean()
        share_of_living = column.has_value[~outcome.is_dead].mean()
        is_sign_of_death = share_of_dead > 1 / 2 and share_of_living <= MAX_SHARE_OF_EXCEPTIONS
        if not is_sign_of_death or column is outcome.status:
            continue
        return DEAD if column.has_value[rows].mean() > share_of_dead / 2 else ALIVE
    return None


def _has_higher_risk(rows: Mask, risks: Sequence[Floats]) -> bool:
    """Return whether these patients are clearly above the others in any of the `risks`."""
    for risk in risks:
        is_known = ~np.isnan(risk)
        here, elsewhere = risk[rows & is_known], risk[~rows & is_known]
        if len(here) and len(elsewhere):
            standard_error = 1 / np.sqrt(len(here))
            least_excess = max(MIN_EXCESS_OF_RISK, standard_error) * risk[is_known].std()
            if here.mean() - elsewhere.mean() > least_excess:
                return True
    return False


def _meanings_as_flag(column: ColumnProfile) -> dict[str, str]:
    """Read the codes as yes and no to the column's name, such as `dead`, if they are all so."""
    name = column.plain_name.replace("_", " ")
    meaning_of_yes = DEAD if name == "event" else _meaning_of_words(name)
    # Registries use a column named for censoring both ways.
    if meaning_of_yes not in OPPOSITE or "censor" in name:
        return {}
    meanings = {}
    for code in column.levels:
        if normalised(code) in YES:
            meanings[code] = meaning_of_yes
        elif normalised(code) in NO:
            meanings[code] = OPPOSITE[meaning_of_yes]
        else:
            return {}
    return meanings


def _meaning_of_words(code: str) -> str | None:
    """Return DEAD, ALIVE or UNKNOWN if the words of a code say so, and otherwise None."""
    text = normalised(code).replace("_", " ")
    death_word = re.search(WORD_FOR_DEATH, text)
    life_word = re.search(WORD_FOR_LIFE, text)
    if death_word and life_word:
        return None
    word = death_word or life_word
    if not word:
        if re.search(WORD_FOR_CENSORING, text):
            return ALIVE
        return UNKNOWN if means_unknown(code) else None
    meaning = DEAD if death_word else ALIVE
    # "Not dead" is turned round, "Dead, not of cancer" is not, and "Death not recorded" is unclear.
    if re.search(NEGATION, text[: word.start()]):
        return OPPOSITE[meaning]
    if re.match(rf" {NEGATION}|\W+(no|false|0)$", text[word.end() :]):
        return None
    return meaning
