"""What a value says about stage. The reader and the draft of a config share this one grammar.

`stage_of` reads one value, such as `Stade IIIb`. `stages_of` reads all the values of a variable,
which it needs for codes that mean nothing alone: 30 is stage II beside 70, and III beside 20. Among
recognised stages, any other value is taken as unknown, whatever its language.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import lru_cache
from typing import Any

from stagesurv.errors import listed
from stagesurv.reading.codes import natural_order, normalised, with_latin_letters, without_accents


class StageSystem(Enum):
    """A way of naming the stages."""

    # The stage groups I to IV of UICC, AJCC, FIGO and Ann Arbor.
    NUMBERED = "numbered"
    # Localised, regional and distant.
    SUMMARY = "summary"
    # A to D, as Dukes and Binet have them.
    LETTERED = "lettered"


@dataclass(frozen=True)
class Stage:
    """The stage that a value means."""

    system: StageSystem
    # The main level, such as "II" for IIB, or "Regional".
    level: str
    # A higher rank is further advanced. The rank 0 is in situ, and so not invasive.
    rank: float
    # What follows the numeral, such as "b" for IIB.
    subgroup: str = ""
    # Whether the value can hardly be anything but a stage. A bare 2 can.
    is_certain: bool = True


@dataclass(frozen=True)
class TnmCategory:
    """A category of the tumour (T), the lymph nodes (N) or the metastases (M)."""

    # "T", "N" or "M".
    axis: str
    # The main category, such as "T2" for pT2b. It may also be "Tis", "Ta", or "NX" and its like.
    level: str
    # The category's number, which is 0 for Tis and Ta. It is None for X, which is not assessed.
    rank: int | None


@dataclass(frozen=True)
class StageVariable:
    """The keys of `registry.variables` that read a column as stage."""

    # This is None if the values are not understood. Each value is then a level.
    system: StageSystem | None
    # The levels, lowest first.
    levels: list[str]
    recode: dict[str, list[str]] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)
    # What was guessed, for the user to confirm.
    checks: list[str] = field(default_factory=list)

    def settings(self) -> dict[str, Any]:
        """Return the keys that have a value, as the config has them."""
        keys = ("levels", "recode", "missing", "exclude")
        return {key: getattr(self, key) for key in keys if getattr(self, key)}


NUMERALS = ("0", "I", "II", "III", "IV")
# Most languages have their word for stage from the Latin "stadium". Any other word is allowed
# too, but does not show that the value is a stage.
WORD_FOR_STAGE = r"e?st[aá]g(e|io)|e?st[aá]d(ium|ion?|ie|iet|ija|e)?|стади[яи]|στ[αά]διο"
STAGE_WORD = re.compile(
    rf"(?<![^\W\d_])({WORD_FOR_STAGE}|st\.|uicc|ajcc|figo|dukes?('s?)?|binet)"
    r"(?=[\W\d_]|$|(iv|i{1,3})[a-e]?\d?\b)|[期기]"
)
_NUMERAL = r"(?:iv|i{1,3}|[0-4])"
_SUBGROUP = r"(?:nos|is|[abcesабвг]{1,3}\d?i{0,2})"
_WORD = rf"(?!{_NUMERAL}{_SUBGROUP}?\b)[^\W\d_]{{2,}}"
# Up to two words, c, p or yp for how it was assessed, the numeral, its subgroup, and one more word.
NUMBERED_STAGE = re.compile(
    rf"(?:{_WORD}[ -]+){{0,2}}(?:y?[cp]? ?)(?P<numeral>{_NUMERAL})"
    rf"(?:[ -]?(?P<subgroup>{_SUBGROUP}))?(?: {_WORD})?"
)
LETTERED_STAGE = re.compile(r"(?P<letter>[a-d])(?P<subgroup>[1-3]?)")
# A grade has numerals too, and neither "not IV" nor "regional or distant" is a stage.
NO_STAGE = re.compile(r"(grad[eo]?|no[nt]?)\b|(lo[ck]a+l|regiona).*distan")
NOT_INVASIVE = re.compile(r"in.?situ|benign|non.?invasi[vf]")
IN_SITU = Stage(StageSystem.SUMMARY, "In situ", 0)
LOCALISED = Stage(StageSystem.SUMMARY, "Localised", 1)
LOCAL_OR_REGIONAL = Stage(StageSystem.SUMMARY, "Localised or regional", 1.5)
REGIONAL = Stage(StageSystem.SUMMARY, "Regional", 2)
DISTANT = Stage(StageSystem.SUMMARY, "Distant", 3)
# The first pattern that a value holds decides, so "regional metastases" are not distant.
SUMMARY_STAGES = (
    (re.compile(r"\blo[ck]o.?regiona|\blo[ck]a+l.*regiona"), LOCAL_OR_REGIONAL),
    (re.compile(r"distan[tcz]|\b(fern|fjern|fjarr)"), DISTANT),
    (re.compile(r"regiona|\blo[ck]a+l\w* (ad?van|fortgeschr)"), REGIONAL),
    (re.compile(r"\blo[ck]a+l"), LOCALISED),
    (re.compile(r"^(ge)?metasta"), DISTANT),
)
# NAACCR's codes of summary stage.
SUMMARY_CODES = {0: IN_SITU, 1: LOCALISED, **dict.fromkeys((2, 3, 4, 5), REGIONAL), 7: DISTANT}
# The codes of the stages 0 to IV. The first are those of NAACCR's derived AJCC stage group. In the
# second the tens are the stage, as in SEER's third edition of AJCC.
DERIVED_AJCC_CODES = (range(3), range(10, 25), range(30, 44), range(50, 64), range(70, 75))
CODES_BY_TENS = (range(1), range(10, 20), range(20, 30), range(30, 40), range(40, 50))

TNM_CATEGORY = re.compile(
    r"[yra]?[cp]? ?(?P<axis>[tnm])? ?(?P<category>[0-4]|x|is|a)(?:[a-d]\d?|mic?|[im]\w*[-+])?"
)
HIGHEST_CATEGORY = {"T": 4, "N": 3, "M": 1}
# These words are for any variable, such as a region, whose true levels no grammar can know.
UNKNOWN = re.compile(
    r"(.* )?(unknown|unstaged|missing|not (known|stated|recorded|available|coded|staged)|no data)"
    r"\b.*|unk|nk|n/k|x|none given|blank\(s\)|unbekannt|ukjent|ukendt|okänd|tuntematon|inconnue?"
    r"|onbekend|desconocid[oa]|sconosciuto|[nk]\.[a-z]\.?"
)


def means_unknown(value: object) -> bool:
    """Return whether a value is a usual word for unknown, in English or another language."""
    return bool(UNKNOWN.fullmatch(normalised(value)))


@lru_cache(maxsize=10_000, typed=True)
def stage_of(value: object) -> Stage | None:
    """Return the stage that one value means, or None if it means none by itself.

    `IIB`, `2b`, `pIIB`, `Stade II` and `II期` all have the level "II".
    """
    text = without_accents(normalised(value))
    if NOT_INVASIVE.search(text):
        return IN_SITU
    # A remark in brackets, and the code before a label as in "3 = Stage II", say nothing more.
    text = re.sub(r"\(.*?\)|^\d+ ?[-=:)] ?(?=[^\W\d]{4})", " ", text)
    text, stage_word_count = STAGE_WORD.subn(" ", text)
    text = " ".join(re.sub(r"[_:,]|\.(?!\d)", " ", text).split()).strip("- ")
    if means_unknown(text) or NO_STAGE.match(text):
        return None
    for pattern, summary_stage in SUMMARY_STAGES:
        if pattern.search(text):
            return summary_stage
    # C1 is a subgroup of Dukes's C, but c1 is the clinical stage I.
    if LETTERED_STAGE.fullmatch(text) and not re.search(r"c\d", str(value)):
        return _lettered_stage(text) if stage_word_count else None
    parts = NUMBERED_STAGE.fullmatch(text) or NUMBERED_STAGE.fullmatch(with_latin_letters(text))
    if not parts:
        return None
    is_arabic = parts["numeral"].isdecimal()
    rank = int(parts["numeral"]) if is_arabic else NUMERALS.index(parts["numeral"].upper())
    is_certain = bool(stage_word_count) or not is_arabic
    return Stage(StageSystem.NUMBERED, NUMERALS[rank], rank, parts["subgroup"] or "", is_certain)


def stages_of(values: Iterable[str]) -> dict[str, Stage]:
    """Return the stage of each of a variable's distinct values that is one.

    Return nothing if the variable is not understood as stage. It is understood if it has two
    invasive stages of one system, and no more other values than stages. Summary stages need both
    their ends, since a word for distant that we do not know must not pass for unknown.
    """
    values = [value for value in values if not means_unknown(value)]
    stages = _coded_stages(values)
    if stages is None:
        stages = {value: stage for value in values if (stage := stage_of(value))}
    invasive = {(stage.system, stage.level) for stage in stages.values() if stage.rank}
    levels = {level for _, level in invasive}
    has_both_ends = DISTANT.level in levels and levels & {LOCALISED.level, LOCAL_OR_REGIONAL.level}
    systems = [system for system, _ in invasive if system is not StageSystem.SUMMARY]
    is_understood = has_both_ends or len(systems) > len(set(systems))
    return stages if is_understood and 2 * len(stages) >= len(values) else {}


def is_named_stage(name: str) -> bool:
    """Return whether a variable's name is nothing but a word for stage."""
    return bool(STAGE_WORD.fullmatch(normalised(name)))


def tnm_category(value: object, axis: str | None = None) -> TnmCategory | None:
    """Return the T, N or M category that a value such as `pT2b` or `N0` means, or None.

    Give the `axis` of a column whose values lack their letter, such as `2b` or `cX`.
    """
    text = with_latin_letters(re.sub(r" ?\(.*\)$", "", normalised(value)))
    parts = TNM_CATEGORY.fullmatch(text)
    if not parts:
        return None
    letter = (parts["axis"] or axis or "").upper()
    category = parts["category"]
    if not letter or (axis and letter != axis.upper()):
        return None
    if category == "x":
        return TnmCategory(letter, f"{letter}X", None)
    if not category.isdecimal():
        return TnmCategory(letter, f"T{category}", 0) if letter == "T" else None
    if int(category) > HIGHEST_CATEGORY[letter]:
        return None
    return TnmCategory(letter, f"{letter}{category}", int(category))


def stage_variable(values: Mapping[str, int] | Iterable[tuple[str, int]]) -> StageVariable:
    """Return how to read a column as stage, given each of its values with its number of rows.

    Subgroups are joined into their main stage, tumours in situ are excluded, and a value that is no
    stage is missing. Leave blanks out of `values`.
    """
    rows_by_value = dict(values)
    in_order = sorted(rows_by_value, key=natural_order)
    stages = stages_of(in_order)
    if not stages:
        missing = [value for value in in_order if means_unknown(value)]
        exclude = [value for value in in_order if stage_of(value) == IN_SITU]
        levels = [value for value in in_order if value not in {*missing, *exclude}]
        check = "levels must be the stages, lowest first, and missing all unknown codes"
        return StageVariable(None, levels, missing=missing, exclude=exclude, checks=[check])

    invasive = {value: stage for value, stage in stages.items() if stage.rank}
    values_by_level: dict[str, list[str]] = {}
    for value, stage in sorted(invasive.items(), key=lambda item: _stage_order(item[1])):
        values_by_level.setdefault(stage.level, []).append(value)
    # If each stage has one plain spelling, the file's words are kept.
    if len(values_by_level) == len(invasive) and all(
        stage == stage_of(value) and not stage.subgroup for value, stage in invasive.items()
    ):
        values_by_level = {value: [value] for [value] in values_by_level.values()}
    recode = {
        level: [value for value in level_values if value != level]
        for level, level_values in values_by_level.items()
        if level_values != [level]
    }
    missing = [value for value in in_order if value not in stages]
    exclude = [value for value in stages if value not in invasive]
    system = stages[max(invasive, key=lambda value: rows_by_value[value])].system
    checks = _guesses(invasive.values(), missing, exclude)
    return StageVariable(system, list(values_by_level), recode, missing, exclude, checks)


def _stage_order(stage: Stage) -> tuple[bool, str, float]:
    """Return a sort key that keeps each system together, with the summary stages last."""
    return stage.system is StageSystem.SUMMARY, stage.system.value, stage.rank


def _guesses(stages: Collection[Stage], missing: list[str], exclude: list[str]) -> list[str]:
    """Return what the user should confirm about a variable with these invasive stages."""
    checks = []
    if len({stage.system for stage in stages}) > 1:
        checks.append("the stages are of several systems, so recode them into one")
    elif not any(stage.is_certain for stage in stages):
        levels = dict.fromkeys(stage.level for stage in sorted(stages, key=_stage_order))
        checks.append(f"the codes are taken as the stages {', '.join(levels)}")
    if guessed_unknown := [value for value in missing if not means_unknown(value)]:
        checks.append(f"{listed(guessed_unknown)} is taken as unknown, and imputed")
    if exclude:
        checks.append(f"{listed(exclude)} is excluded as not invasive")
    if any(normalised(value) == "0" for value in exclude):
        checks.append("if 0 means unknown, move it to missing")
    return checks


def _coded_stages(values: Collection[str]) -> dict[str, Stage] | None:
    """Return the stages of bare codes, if the codes together show their scheme, or else None."""
    texts = {value: normalised(value) for value in values}
    letters = {value: text for value, text in texts.items() if LETTERED_STAGE.fullmatch(text)}
    if {text[0] for text in letters.values()} >= set("abc"):
        stages = {value: _lettered_stage(text) for value, text in letters.items()}
    else:
        codes = {
            value: int(text) for value, text in texts.items() if re.fullmatch(r"\d{1,3}", text)
        }
        stage_by_code = _numeric_scheme(set(codes.values()))
        if stage_by_code is None or 2 * len(codes) < len(values):
            return None
        stages = {
            value: stage_by_code[code] for value, code in codes.items() if code in stage_by_code
        }
    return {value: replace(stage, is_certain=False) for value, stage in stages.items()}


def _numeric_scheme(codes: set[int]) -> dict[int, Stage] | None:
    """Return the stage of each code in the one scheme that these codes fit.

    Return None if the numbers are to be read as they are, and no stages if they are a longer scale.
    """
    if codes >= {5, 6}:
        return {}
    # Codes from 88 and from 888 mean that stage does not apply, is occult or is unknown.
    codes = {code for code in codes if not (88 <= code <= 99 or code >= 888)}
    if codes >= {1, 7} and codes & {2, 3, 4, 5} and max(codes) <= 9:
        return SUMMARY_CODES
    # The derived AJCC codes also come with a third digit, which is 0.
    for ranges, factor in ((DERIVED_AJCC_CODES, 1), (DERIVED_AJCC_CODES, 10), (CODES_BY_TENS, 1)):
        scheme = {
            code * factor: Stage(StageSystem.NUMBERED, NUMERALS[rank], rank)
            for rank, codes_of_stage in enumerate(ranges)
            for code in codes_of_stage
        }
        # Only a code of each of the stages I to IV tells the schemes apart.
        if codes <= scheme.keys() and {scheme[code].rank for code in codes} >= {1, 2, 3, 4}:
            return scheme
    return None


def _lettered_stage(text: str) -> Stage:
    """Return the stage of a text in lower case, such as "b" or "c1"."""
    return Stage(StageSystem.LETTERED, text[0].upper(), "abcd".index(text[0]) + 1, text[1:])
