"""The lines of a draft for sex, stage, behaviour and flags."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from stagesurv.commands.draft_lines import UNKNOWN, line
from stagesurv.commands.guessing import like, rows_by_value, values_in
from stagesurv.reading.codes import fold, natural_order
from stagesurv.reading.conditions import FLAGGED
from stagesurv.reading.numbers import has_no_value
from stagesurv.reading.spelling import YES, level_key
from stagesurv.reading.table import Column, Table

NOT_KNOWN = (
    r".*(unknown|unstaged|missing|not (known|stated|recorded|staged)|blank).*|unk|n/?[ak]|\?"
)
# These usually mean that too.
UNKNOWN_CODES = r"(stage )?x|u|-|-1|9|99|999|not applicable|unclassified"
ANY_UNKNOWN = f"{NOT_KNOWN}|{UNKNOWN_CODES}"
NOT_INVASIVE = r".*(in.?situ|benign|non.?invasive).*"
CERTIFICATE_ONLY = r"(\d+\W+)?(dco|death cert\w* only)\b.*"
STAGE_WORDS = ("lo[ck]al", "region", "distant|metast")
PLAIN_STAGE = r"locali[sz]ed|regional|distant|(stage )?(iv|i{1,3})[abc]?|stage [1-4][abc]?"
PLAIN_SEX = r"m|males?|man|men|f|females?|woman|women"
# A man's code and a woman's. In Spanish, M is a woman.
SEX_CODES = (
    *(("1", "2"), ("m", "w"), ("m", "k"), ("m", "v"), ("h", "f"), ("h", "m")),
    *(("männlich", "weiblich"), ("mann", "frau"), ("homme", "femme"), ("hombre", "mujer")),
    *(("man", "kvinna"), ("mann", "kvinne"), ("mand", "kvinde"), ("man", "vrouw")),
)


def with_sex_labels(table: Table, column: Column | None) -> Table:
    """As the draft has it read, so that the life table's lines need not ask a second time."""
    values = (values_in(table, column) if column else None) or []
    labels = _usual_labels([value for value in values if not like(ANY_UNKNOWN, [value])])
    if not column or column.labels or not labels:
        return table
    labelled = replace(column, labels={fold(code): own for code, own in labels.items()})
    return replace(table, columns=[labelled if own is column else own for own in table.columns])


def _usual_labels(codes: list[str]) -> dict[str, str]:
    """One code alone could be of several customs."""
    spelt = {fold(code): code for code in codes}
    pair = next((own for own in SEX_CODES if set(own) == set(spelt)), None)
    return {spelt[pair[0]]: "Male", spelt[pair[1]]: "Female"} if pair else {}


def sex_lines(table: Table, column: Column) -> Iterator[str]:
    values = values_in(table, column) or []
    unknown = like(ANY_UNKNOWN, values)
    known = [value for value in values if value not in unknown]
    settings: dict[str, Any] = {}
    doubts = []
    # A file's own labels stand, whatever their language.
    if not column.labels and len(like(PLAIN_SEX, known)) < min(2, len(known)):
        if labels := _usual_labels(known):
            settings["labels"] = labels
            doubts.append(f"{next(iter(labels))} is taken as male")
        else:
            settings["labels"] = dict.fromkeys(known, UNKNOWN)
            doubts.append("say which code is Male and which Female")
    if unknown:
        settings["exclude"] = unknown
        doubts.append(f"{', '.join(unknown)} is excluded, as no life table has it")
    if settings:
        yield line(2, "sex", settings, f"in {column.name}, {'; '.join(doubts)}")


def stage_line(table: Table, column: Column, is_sure: bool) -> tuple[str, bool]:
    """With whether any stage is missing."""
    values = values_in(table, column) or []
    missing, excluded = like(ANY_UNKNOWN, values), like(NOT_INVASIVE, values)
    missing = [value for value in missing if value not in excluded]
    # The reader joins the spellings of a level, if only one is listed.
    spelt = {_stage_key(v): v for v in reversed(values) if v not in (*missing, *excluded)}
    levels = sorted(spelt.values(), key=_stage_rank)
    settings: dict[str, Any] = {} if column.name == "stage" else {"column": column.name}
    given = {"levels": levels, "missing": missing, "exclude": excluded}
    settings |= {key: own for key, own in given.items() if own}
    doubts = []
    if not (is_sure and levels and like(PLAIN_STAGE, levels) == levels):
        doubts.append("levels must be the stages, lowest first, and missing all unknown codes")
    if zero := like(r"(stage )?0", levels):
        doubts.append(f"{zero[0]} is often in situ (for exclude) or unknown (for missing)")
    if guessed := like(UNKNOWN_CODES, missing):
        doubts.append(f"{', '.join(guessed)} is taken as unknown, and imputed")
    if excluded:
        doubts.append(f"{', '.join(excluded)} is excluded as not invasive")
    doubt = f"in {column.name}, {'; '.join(doubts)}" * bool(doubts)
    return line(2, "stage", settings, doubt), bool(missing or has_no_value(column).any())


def behaviour_line(table: Table, column: Column) -> str:
    """Empty unless there are malignant tumours and others."""
    values = values_in(table, column) or []
    others = like(f"/?[012]|{NOT_INVASIVE}|.*(borderline|uncertain).*", values)
    if not 0 < len(others) < len(values):
        return ""
    settings = {"column": column.name, "exclude": others}
    return line(2, "behaviour", settings, f"{', '.join(others)} is excluded as not malignant")


def flag_lines(table: Table, rule: str, column: Column) -> Iterator[str]:
    """Only if few rows have the flag: in a coding of 1 and 2, 1 may mean no."""
    rows = rows_by_value(table, column) or {}
    values = [value for value in rows if fold(value) in YES]
    if 0 < sum(rows[value].mean() for value in values) < 0.3:
        doubt = f"{', '.join(values)} in {column.name} is excluded as {FLAGGED[rule]}"
        yield line(2, rule, {"column": column.name, "values": values}, doubt)


def basis_lines(table: Table, columns: Sequence[Column]) -> Iterator[str]:
    """For a file without such a flag, whose basis of diagnosis says it in words."""
    rule = "death_certificate_only"
    for column in columns:
        if values := like(CERTIFICATE_ONLY, values_in(table, column) or []):
            doubt = f"{', '.join(values)} in {column.name} is excluded"
            yield line(2, rule, {"column": column.name, "values": values}, doubt)
            return


def _stage_rank(level: str) -> tuple[int, list[tuple[int, str]]]:
    known = [k for k, word in enumerate(STAGE_WORDS) if re.search(word, fold(level))]
    return known[0] if known else -1, natural_order(_stage_key(level))


def _stage_key(level: str) -> str:
    return level_key(level, is_roman=True)
