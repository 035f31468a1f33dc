"""The one test of support. Its verdict follows from a row's columns and the thresholds alone."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.columns import AVOIDABLE, KEY_COLUMNS
from stagesurv.publication.grounds import Evidence, Ground, to_caution, to_withhold
from stagesurv.publication.thresholds import Thresholds

PASSED, CAUTION, WITHHELD = "passed", "caution", "withheld"
NO_ESTIMATE = "there is no estimate"
UNPAIRED = "one of the two estimates that it compares is withheld"
# All that is left of a row of estimates, with its keys, after the rules.
NUMBERS = ("estimate", "se", "lower", "upper")
KEPT = ("time", *NUMBERS, "note", "versus", "term")


def judge(rows: pd.DataFrame, by: Sequence[str], rules: Thresholds) -> pd.DataFrame:
    """Add `support`, and in `support_note` the first reason to withhold or every caution."""
    evidence = Evidence(rows)
    hidden, why_hidden = _broken(to_withhold(evidence, rules))
    warned, why_warned = _broken(to_caution(evidence, rules))
    for differences, terms in _terms_of_differences(rows, by):
        # A difference and one of its two terms would give the other.
        hidden[differences] |= (hidden[terms] > 0) << len(why_hidden)
        warned[differences] |= warned[terms]
    hidden |= np.isnan(evidence["estimate"]) << len(why_hidden) + 1
    refusals = _texts(hidden & -hidden, [*why_hidden, UNPAIRED, NO_ESTIMATE])
    verdicts = np.array([PASSED, CAUTION, WITHHELD], dtype=object)
    return rows.assign(
        support=verdicts[np.where(hidden, 2, warned > 0)],
        support_note=np.where(hidden, refusals, _texts(warned, why_warned)),
    )


def withhold(rows: pd.DataFrame, by: Sequence[str], rules: Thresholds) -> pd.DataFrame:
    """Rows of estimates as they may be shown: no counts, and each verdict's reasons in `note`."""
    judged = judge(rows, by, rules)
    reasons, cautioned = judged["support_note"], judged["support"] == CAUTION
    hidden = (judged["support"] == WITHHELD) & (reasons != NO_ESTIMATE)
    shown = judged[[*KEY_COLUMNS, *by, *(name for name in KEPT if name in rows), "support"]].copy()
    shown[list(NUMBERS)] = shown[list(NUMBERS)].astype(float).mask(hidden, axis=0)
    shown.loc[hidden, "note"] = [f"{WITHHELD}: {reason}" for reason in reasons[hidden]]
    shown.loc[cautioned, "note"] = [
        "; ".join([*(f"{CAUTION}: {own}" for own in reason.split("; ")), *filter(None, [note])])
        for reason, note in zip(reasons[cautioned], shown.loc[cautioned, "note"], strict=True)
    ]
    return shown


def is_withheld(note: str) -> bool:
    return note.startswith(f"{WITHHELD}: ")


def cautions_in(notes: Iterable[str]) -> list[str]:
    """The distinct reasons for caution in notes that `withhold` wrote."""
    parts = dict.fromkeys(part for note in dict.fromkeys(notes) for part in note.split("; "))
    return [part.partition(": ")[2] for part in parts if part.startswith(f"{CAUTION}: ")]


def _broken(grounds: Iterable[Ground]) -> tuple[Integers, list[str]]:
    """For each row, a bit for each ground that holds; and the bits' reasons."""
    masks, reasons = zip(*grounds, strict=True)
    return 2 ** np.arange(len(masks)) @ np.array(masks), list(reasons)


def _texts(bits: Integers, reasons: Sequence[str]) -> np.ndarray:
    codes, distinct = pd.factorize(bits)
    texts = ["; ".join(why for k, why in enumerate(reasons) if own >> k & 1) for own in distinct]
    return np.array(texts, dtype=object)[codes]


def _terms_of_differences(rows: pd.DataFrame, by: Sequence[str]) -> list[tuple[Integers, Integers]]:
    """The places of differences and of their own groups' rows; then those of their references'."""
    if "versus" not in rows or not len(differences := np.flatnonzero(rows["versus"] != "")):
        return []
    keys = rows[[*KEY_COLUMNS, *by]].assign(time=rows["time"].fillna(0.0))
    places = {key: k for k, key in enumerate(keys.itertuples(index=False, name=None))}
    own, versus = keys.iloc[differences], rows["versus"].iloc[differences]
    measures = own["measure"].replace(AVOIDABLE, "net_survival")
    own = own.assign(measure=measures.str.removesuffix("_difference"))
    reference = own.copy()
    for variable in by:
        is_varied = versus.str.startswith(f"{variable} = ").to_numpy()
        levels = versus.str.removeprefix(f"{variable} = ").to_numpy()
        reference[variable] = np.where(is_varied, levels, own[variable])
    found = (
        np.array([places.get(key, -1) for key in terms.itertuples(index=False, name=None)])
        for terms in (own, reference)
    )
    return [(differences[terms >= 0], terms[terms >= 0]) for terms in found]
