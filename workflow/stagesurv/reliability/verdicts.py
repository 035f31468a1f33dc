"""The verdict on each estimate, and on whatever is derived from estimates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from stagesurv.columns import BIAS_COLUMNS
from stagesurv.messages import NO_NOTES, Message, Notes, Severity
from stagesurv.messages.message import NOTE_SEPARATOR
from stagesurv.messages.reliability import NO_ESTIMATE, PART_WITHHELD, PARTS_WITHHELD
from stagesurv.reliability.criteria import (
    ABOUT_CHANCE,
    Breach,
    Evidence,
    reasons_for_caution,
    reasons_to_withhold,
)
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.results import mapped

# The values of the column `support`.
PASSED, CAUTION, WITHHELD = "passed", "caution", "withheld"
# Parts of a weighted mean that together carry no more than this cannot move it much.
NEGLIGIBLE_WEIGHT = 0.1
# The columns that are, for a weighted mean, the weighted mean of those of its parts.
AVERAGED_EVIDENCE = (*BIAS_COLUMNS, "uneven_deaths", "reached_share")


class Verdict(msgspec.Struct, frozen=True, cache_hash=True):
    """Whether an estimate is passed, cautioned or withheld, and why."""

    why_withheld: Message | None = None
    cautions: Notes = NO_NOTES

    @classmethod
    def of_row(cls, row: Mapping[str, Any]) -> "Verdict":
        """Return the verdict that `judge` gave a row of results.

        The row has the verdict in its column `support`, and the reasons in `support_note`.
        """
        reasons = row["support_note"]
        if row["support"] == WITHHELD:
            return cls(why_withheld=reasons.messages[0])
        return cls(cautions=reasons)

    @property
    def support(self) -> str:
        """The verdict as the column `support` has it."""
        if self.why_withheld:
            return WITHHELD
        return CAUTION if self.cautions else PASSED

    @property
    def support_note(self) -> Notes:
        """The reason for withholding, or else all the reasons for caution."""
        return Notes.of(self.why_withheld) if self.why_withheld else self.cautions


PASS = Verdict()


def derived_verdict(
    parts: Sequence[Verdict], weights: Sequence[float] | None = None, direct: Verdict = PASS
) -> Verdict:
    """Return the verdict on something that is derived from other estimates.

    Every difference, index, standardised total, slope, funnel flag and sentence gets its verdict
    here.

    Args:
        parts: The verdicts on the estimates that the derived estimate is made from.
        weights: For a weighted mean, the weight of each part. Without weights every part counts in
            full, as in a difference: any caution is passed on, and a part that is withheld
            withholds the result, which would otherwise give it away. A weighted mean is withheld
            only if one withheld part has most of its weight.
        direct: The verdict on the derived estimate from its columns alone, such as its number
            at risk.
    """
    why_withheld = direct.why_withheld
    if weights is not None:
        shares = np.asarray(weights) / np.sum(weights)
        if not why_withheld and shares.max() > 0.5 and parts[shares.argmax()].why_withheld:
            why_withheld = PART_WITHHELD()
        return Verdict(why_withheld, Notes.of(direct.cautions, *_cautions_of_mean(parts, shares)))
    if not why_withheld and any(part.why_withheld for part in parts):
        why_withheld = PART_WITHHELD()
    return Verdict(why_withheld, Notes.of(direct.cautions, *(part.cautions for part in parts)))


def _cautions_of_mean(parts: Sequence[Verdict], shares: np.ndarray) -> list[Message]:
    """Return the cautions that a weighted mean takes from its parts.

    `shares` are the parts' weights, and add up to 1. Bias does not average out, so a caution about
    bias is passed on unless the cautioned parts have a negligible weight. Chance does average out,
    and the mean is judged by its own numbers of patients. So a caution about chance is passed on
    only if the parts that are passed have a negligible weight. A part is withheld for its small
    numbers, which counts as a caution about chance.
    """
    cautions_by_part = [
        Notes.of(part.cautions, PARTS_WITHHELD() if part.why_withheld else None).messages
        for part in parts
    ]
    is_passed = np.array([part == PASS for part in parts])
    if shares[is_passed].sum() > NEGLIGIBLE_WEIGHT:
        cautions_by_part = [
            tuple(caution for caution in cautions if not caution.is_a(*ABOUT_CHANCE))
            for cautions in cautions_by_part
        ]
    if shares[[len(cautions) > 0 for cautions in cautions_by_part]].sum() <= NEGLIGIBLE_WEIGHT:
        return []

    weight_of: dict[Message, float] = {}
    for cautions, share in zip(cautions_by_part, shares, strict=True):
        for caution in cautions:
            weight_of[caution] = weight_of.get(caution, 0.0) + share
    notable_cautions = [
        caution for caution, weight in weight_of.items() if weight > NEGLIGIBLE_WEIGHT
    ]
    # Several reasons may matter together though none does alone. The heaviest then stands for all.
    return notable_cautions or [max(weight_of, key=weight_of.__getitem__)]


@dataclass(frozen=True)
class Derivation:
    """One row of a table that is made from other rows of it. All are given by position."""

    row: int
    parts: Sequence[int]
    # For a weighted mean, the weight of each part.
    weights: Sequence[float] | None = None


def judge(
    rows: pd.DataFrame, thresholds: Thresholds, derivations: Iterable[Derivation] = ()
) -> pd.DataFrame:
    """Return the rows with their verdicts, in the columns `support` and `support_note`.

    A verdict follows from the row's columns and the thresholds, and for a derived row from the
    verdicts of its parts. `stagesurv.derived.parts.judge_estimates` finds the derived rows of a
    table of estimates, and then calls this.
    """
    derivations = list(derivations)
    evidence = Evidence(_with_evidence_of_parts(rows, derivations))
    caution_criteria = list(reasons_for_caution(evidence, thresholds))
    verdicts = direct_verdicts(list(reasons_to_withhold(evidence, thresholds)), caution_criteria)

    # A derived row also takes its parts' verdicts. Its cautions keep the order of the criteria.
    criteria_order = [*(reason for _rows, reason in caution_criteria), PARTS_WITHHELD()]
    for derivation in derivations:
        parts = [verdicts[position] for position in derivation.parts]
        if any(part != PASS for part in parts):
            verdict = derived_verdict(parts, derivation.weights, verdicts[derivation.row])
            ordered_cautions = Notes.of(
                *sorted(verdict.cautions.messages, key=criteria_order.index)
            )
            verdicts[derivation.row] = Verdict(verdict.why_withheld, ordered_cautions)

    # A row without an estimate is withheld too. This comes last, so it is not passed on as a part.
    without_estimate = Verdict(NO_ESTIMATE())
    for position in np.flatnonzero(np.isnan(evidence["estimate"])):
        if not verdicts[position].why_withheld:
            verdicts[position] = without_estimate
    return with_verdicts(rows, verdicts)


def direct_verdicts(withholding: Sequence[Breach], cautions: Sequence[Breach]) -> list[Verdict]:
    """Return each row's verdict, from the criteria for withholding and those for caution."""
    reasons_of_rows = list(
        zip(_reasons_by_row(withholding), _reasons_by_row(cautions), strict=True)
    )
    # Many rows have the same reasons, and share one verdict. It has only the first reason to
    # withhold, but all the cautions.
    verdict_of = {
        (why_withheld, why_caution): Verdict(next(iter(why_withheld.messages), None), why_caution)
        for why_withheld, why_caution in set(reasons_of_rows)
    }
    return [verdict_of[reasons] for reasons in reasons_of_rows]


def _with_evidence_of_parts(rows: pd.DataFrame, derivations: Sequence[Derivation]) -> pd.DataFrame:
    """Give each weighted mean the weighted mean of its parts' evidence, where it has none.

    A bias that is small beside each part's standard error may be large beside the mean's.
    """
    means = [derivation for derivation in derivations if derivation.weights]
    names = [name for name in AVERAGED_EVIDENCE if name in rows]
    if not means or not names:
        return rows
    # [row, column]
    values = rows[names].to_numpy(float, na_value=np.nan, copy=True)
    # The parts of all the means follow one another, and `starts` has each mean's first.
    parts = [part for mean in means for part in mean.parts]
    weights = np.array([weight for mean in means for weight in mean.weights or ()])[:, None]
    starts = np.cumsum([0, *(len(mean.parts) for mean in means[:-1])])
    of_parts = np.add.reduceat(weights * values[parts], starts) / np.add.reduceat(weights, starts)
    mean_rows = [mean.row for mean in means]
    values[mean_rows] = np.where(np.isnan(values[mean_rows]), of_parts, values[mean_rows])
    return rows.assign(**dict(zip(names, values.T, strict=True)))


def with_verdicts(rows: pd.DataFrame, verdicts: Sequence[Verdict]) -> pd.DataFrame:
    """Return the rows with these verdicts in their columns `support` and `support_note`."""
    column = pd.Series(verdicts, dtype=object)
    return rows.assign(
        support=mapped(column, lambda verdict: verdict.support),
        support_note=mapped(column, lambda verdict: verdict.support_note),
    )


def _reasons_by_row(criteria: Sequence[Breach]) -> np.ndarray:
    """Return for each row the `Notes` of the criteria that it breaks."""
    # Each row gets one bit for each criterion. Few combinations occur, and each is decoded once.
    bits = 2 ** np.arange(len(criteria)) @ np.array([rows for rows, _reason in criteria])

    def reasons_in(combination: int) -> Notes:
        reasons = [reason for bit, (_rows, reason) in enumerate(criteria) if combination >> bit & 1]
        return Notes.of(*reasons)

    return mapped(pd.Series(bits), reasons_in)


def without_withheld(judged_rows: pd.DataFrame) -> pd.DataFrame:
    """Return judged rows without the numbers that are withheld, and with all reasons in `note`.

    The reasons for caution come before a row's other notes. A reason for withholding replaces the
    other notes, as those might tell of a few patients. A row that never had an estimate keeps its
    notes, which say why. The counts and the evidence are still there: disclosure control must deal
    with them.
    """
    lacks_estimate = mapped(judged_rows["support_note"], lambda notes: notes.has(NO_ESTIMATE), bool)
    is_withheld = (judged_rows["support"] == WITHHELD).to_numpy() & ~lacks_estimate
    is_cautioned = (judged_rows["support"] == CAUTION).to_numpy()

    reasons, notes = (
        judged_rows["support_note"].to_numpy(),
        judged_rows["note"].to_numpy(object, copy=True),
    )
    notes[is_withheld] = reasons[is_withheld]
    for position in np.flatnonzero(is_cautioned):
        notes[position] = Notes.of(reasons[position], notes[position])
    numbers = {
        column: judged_rows[column].astype(float).mask(is_withheld)
        for column in ("estimate", "se", "lower", "upper")
    }
    return judged_rows.assign(note=notes, **numbers)


def published_note_text(notes: Notes) -> str:
    """Return notes as the report's CSV files have them, with "caution: " or "withheld: " first."""
    texts = []
    for message in notes.messages:
        is_reason = message.severity in (Severity.CAUTION, Severity.WITHHELD)
        texts.append(f"{message.severity}: {message}" if is_reason else str(message))
    return NOTE_SEPARATOR.join(texts)
