"""Estimates in sentences. A caution follows the sentence that quotes its number."""

from collections.abc import Mapping

from stagesurv.publication.support import cautions_in
from stagesurv.reporting.exhibits import Record, above_notes
from stagesurv.reporting.language import _, filled
from stagesurv.reporting.notes import narrowing_notes, reworded
from stagesurv.reporting.text import STAR, caution, clauses, number, percent, sentence
from stagesurv.reporting.wording import Measure, at_time


class Quoter:
    def __init__(self, measure: Measure) -> None:
        self.measure, self.notes, self.remarks = measure, list[str](), list[str]()

    def what(self, time: float) -> str:
        return f"{self.measure.name} {at_time(time)}"

    def value(self, record: Record) -> str:
        text, unit = self._number(record["estimate"]), self.measure.unit
        self.remarks += above_notes(record, self.measure)
        return self.starred(
            percent(text) if unit == "%" else f"{text} {unit and _(unit)}".strip(), record
        )

    def interval(self, record: Record) -> str:
        lower, upper = (self._number(record[name]) for name in ("lower", "upper"))
        return _("{lower} to {upper}", lower=lower, upper=upper)

    def starred(self, text: str, *records: Record) -> str:
        notes = [record["note"] for record in records]
        self.notes += notes
        return text + STAR * bool(cautions_in(notes))

    def extremes(self, records: Mapping[str, Record]) -> str:
        """Of at least two, by name."""
        low, *_others, high = sorted(records, key=lambda name: records[name]["estimate"])
        return _(
            "from {highest} ({first}) to {lowest} ({last})",
            highest=self.value(records[high]),
            first=high,
            lowest=self.value(records[low]),
            last=low,
        )

    def then_and_now(
        self, time: float, records: Mapping[str, Record], is_index: bool = False
    ) -> str:
        """Of two periods, by name."""
        (then, before), (now, after) = records.items()
        text = _("{what} was {before} in {then} and {after} in {now}")
        if is_index:
            text = _("The survival index {when} was {before} in {then} and {after} in {now}")
        return filled(
            text,
            when=at_time(time),
            what=self.what(time),
            before=self.value(before),
            after=self.value(after),
            then=then,
            now=now,
        )

    def said(self, *sentences: str) -> str:
        """With the cautions of all that was quoted since the last call."""
        told = [*map(sentence, filter(None, sentences)), *narrowing_notes(self.notes)]
        told += dict.fromkeys(self.remarks)
        if reasons := cautions_in(self.notes):
            told.append(STAR + caution(clauses(map(reworded, reasons))))
        self.notes, self.remarks = [], []
        return " ".join(told)

    def _number(self, value: float) -> str:
        return number(self.measure.factor * value, self.measure.decimals)
