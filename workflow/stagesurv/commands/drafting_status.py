"""The lines of a draft that say who died, and of what."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.commands.draft_lines import UNKNOWN, flow, line
from stagesurv.commands.drafting_levels import NOT_KNOWN
from stagesurv.commands.drafting_times import at_closing
from stagesurv.commands.guessing import like, plain_name, rows_by_value
from stagesurv.reading.codes import fold
from stagesurv.reading.outcomes import NO_CAUSE
from stagesurv.reading.table import Column, Table

DEATH, LIFE = r"\b(dead|died|deceased|deaths?)\b", r"\b(alive|living|surviv\w*)\b"
CENSORED = r"\b(lost|censored|emigrated)\b"
NEGATION = r"\b(not?|non|never|without)\b"
# Wordings that leave no doubt.
PLAIN = (
    r"(dead|died|deceased|death)([:,]? \(?((of|from) )?(cancer|other( causes?)?)\)?)?"
    r"|alive|living|censored|emigrated|lost( to follow.?up)?"
)
YES, NO = r"1|y|yes|true", r"0|n|no|false"
OPPOSITE = {"dead": "alive", "alive": "dead"}
CANCER = r".*\b(cancer|tumou?r|neoplasm)s?\b.*"
OTHER_CAUSE = r".*\b(not?|non|other|cardio\w*|cvd|accident\w*)\b.*|noncancer"


def status_line(table: Table, column: Column | None, ended: Floats) -> tuple[str, Mask]:
    """With the rows that it takes to be dead."""
    rows = (rows_by_value(table, column) if column else None) or {}
    if not column or not rows:
        doubt = f"list the codes{f' in {column.name}' if column else ''} for each"
        unknown = {"dead": [UNKNOWN], "alive": [UNKNOWN]}
        return line(1, "status", unknown, doubt), np.zeros(len(table.rows), dtype=bool)
    meanings, doubts = _meanings(column, rows, ended)
    codes = {
        key: [value for value in rows if meanings.get(value) == key]
        for key in ("dead", "alive", "unknown")
    }
    dead = np.logical_or.reduce([rows[value] for value in codes["dead"]], initial=False)
    if unplaced := [value for value in rows if value not in meanings]:
        counted = ", ".join(f"{value} ({rows[value].sum():,} rows)" for value in unplaced)
        doubts.append(f"list {counted} under dead, alive or unknown")
        for key in [key for key in OPPOSITE if not codes[key]] or ["dead"]:
            codes[key].append(UNKNOWN)
    elif absent := [key for key in OPPOSITE if not codes[key]]:
        doubts.append(f"nobody is {absent[0]}")
    listed = {key: own for key, own in codes.items() if own or key in OPPOSITE}
    doubt = f"in {column.name}, {'; '.join(doubts)}" * bool(doubts)
    return line(1, "status", listed, doubt), np.broadcast_to(dead, len(table.rows))


def _meanings(
    column: Column, rows: Mapping[str, Mask], ended: Floats
) -> tuple[dict[str, str], list[str]]:
    """By the words, by the column's name, and by who reaches the end of follow-up."""
    meanings = {value: own for value in rows if (own := _by_wording(value))}
    doubts = [
        f"{value} is taken as {own}{', and excluded' * (own == 'unknown')}"
        for value, own in meanings.items()
        if not like(PLAIN, [value])
    ]
    left = [value for value in rows if value not in meanings]
    closing = _reaching_the_end(rows, ended)
    yes, no = like(YES, left), like(NO, left)
    is_flag = len(left) == len(yes) + len(no) > 0
    asks = _asked_by(column)
    if is_flag and asks:
        meanings |= dict.fromkeys(yes, asks) | dict.fromkeys(no, OPPOSITE[asks])
        if not re.fullmatch("dead|died|deceased|alive", plain_name(column)):
            doubts.append(f"{(yes or no)[0]} is taken as {meanings[(yes or no)[0]]}")
    elif alive := [value for value in left if value in closing]:
        meanings |= dict.fromkeys(alive, "alive")
        doubts.append(f"{', '.join(alive)} is taken as alive, as it reaches the end of follow-up")
        if len(rest := [value for value in left if value not in alive]) == 1 == len(rows) - 1:
            meanings[rest[0]] = "dead"
    elif len(left) == 1 == len(rows) - 1 and closing and meanings.get(closing[0]) == "alive":
        meanings[left[0]] = "dead"
        doubts.append(f"{left[0]} is taken as dead")
    if against := [value for value in closing if meanings.get(value) == "dead"]:
        doubts.append(f"{against[0]} reads as dead, yet reaches the end of follow-up")
        meanings = {value: own for value, own in meanings.items() if own == "unknown"}
        doubts = doubts[-1:]
    return meanings, doubts


def _by_wording(value: str) -> str:
    text = fold(value).replace("_", " ")
    death, life = re.search(DEATH, text), re.search(LIFE, text)
    if death and life:
        return ""
    if not (word := death or life):
        unknown = "unknown" * (bool(like(NOT_KNOWN, [value])))
        return "alive" if re.search(CENSORED, text) else unknown
    meaning = "dead" if death else "alive"
    # "Not dead" is turned round; "Dead, not of cancer" is not; "Death not recorded" is unclear.
    if re.search(NEGATION, text[: word.start()]):
        return OPPOSITE[meaning]
    return "" if re.match(rf" {NEGATION}|\W+(no|false|0)$", text[word.end() :]) else meaning


def _asked_by(column: Column) -> str:
    """What yes means in a column of this name. `censor` is used both ways."""
    name = plain_name(column).replace("_", " ")
    return "dead" if name == "event" else _by_wording(name) if "censor" not in name else ""


def _reaching_the_end(rows: Mapping[str, Mask], ended: Floats) -> list[str]:
    """The living pile up on the day when follow-up closes; deaths are spread over the years."""
    closing, known = at_closing(ended), ~np.isnan(ended)
    shares = {
        value: closing[own].mean() for value, own in rows.items() if (own & known).sum() >= 10
    }
    piled = [value for value, share in shares.items() if share > 0.5]
    return piled if any(share < 0.15 for share in shares.values()) else []


def cause_lines(
    table: Table, cause: Column | None, status: Column | None, dead: Mask
) -> Iterator[str]:
    """From a column of causes, or from a status such as "Dead: cancer"."""
    if (column := cause or status) is None:
        return
    rows = rows_by_value(table, column) or {}
    values = [value for value, own in rows.items() if (own & dead).any() or not dead.any()]
    missing = like(f"{NOT_KNOWN}|{NO_CAUSE.pattern}", values)
    other = [value for value in like(OTHER_CAUSE, values) if value not in missing]
    cancer = [value for value in like(CANCER, values) if value not in (*other, *missing)]
    if cancer and (cause or other):
        other = [value for value in values if value not in (*cancer, *missing)]
        settings = {"column": column.name, "cancer": cancer, "other": other, "missing": missing}
        plain = r"((dead|died)[:,]? (of )?)?(cancer|other( causes?)?|non.?cancer|unknown)"
        is_plain = like(plain, values) == values and dead.any()
        doubt = f"in {column.name}, is cancer the patient's own, and other every other known cause?"
        yield line(1, "cause", settings, "" if is_plain else doubt)
    elif cause:
        settings = {"column": cause.name, "cancer": [UNKNOWN], "missing": missing}
        yield f"  # cause: {flow(settings)}   # for cause-specific survival; ICD ranges work"
