"""A patient's dates and durations put together, and what is impossible about them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.reading.date_filling import fill_birth, fill_diagnosis, fill_exit
from stagesurv.reading.dates import Span, last_possible_day

OLDEST = 125
ENDS_IN_FUTURE = "follow-up ends in the future"
# No cancer registry has earlier diagnoses.
FIRST_REGISTRIES = float(np.datetime64("1925-01-01").astype(float))
# A whole column is judged by this many rows at most, spread evenly over the file.
MOST_JUDGED = 100_000


@dataclass(frozen=True)
class Timeline:
    # Days since 1970, and then years.
    diagnosed: Floats
    age: Floats
    follow_up: Floats
    # The first day that each could be, whatever was filled in.
    earliest_diagnosis: Floats
    earliest_exit: Floats

    @classmethod
    def of(
        cls, spans: Mapping[str, Span], years: Mapping[str, Floats], rounding: float = 0.0
    ) -> "Timeline":
        """`rounding` is the days by which a recorded follow-up time may be too long."""
        diagnosis, birth, exit_ = map(spans.get, ("diagnosis_date", "birth_date", "exit_date"))
        assert diagnosis is not None
        diagnosed = fill_diagnosis(diagnosis, birth, exit_)
        age = (diagnosed - fill_birth(birth, diagnosed)) / DAYS_PER_YEAR if birth else years["age"]
        if exit_:
            follow_up = (fill_exit(exit_, diagnosed) - diagnosed) / DAYS_PER_YEAR
            return cls(diagnosed, age, follow_up, diagnosis.first, exit_.first)
        earliest = diagnosis.first + years["follow_up"] * DAYS_PER_YEAR - rounding
        return cls(diagnosed, age, years["follow_up"], diagnosis.first, earliest)

    def faults(self) -> dict[str, tuple[str, Mask]]:
        """Each reason, with the part at fault and the rows."""
        today = last_possible_day()
        return {
            "the diagnosis date is in the future": ("diagnosis", self.earliest_diagnosis > today),
            "the age at diagnosis is negative": ("start", self.age < 0),
            f"the age at diagnosis is over {OLDEST}": ("start", self.age > OLDEST),
            "follow-up ends before diagnosis": ("end", self.follow_up < 0),
            ENDS_IN_FUTURE: ("end", self.earliest_exit > today),
            f"follow-up ends after age {OLDEST}": ("end", self.age + self.follow_up > OLDEST),
        }

    def is_impossible(self) -> Mask:
        return np.logical_or.reduce([rows for _, rows in self.faults().values()])


def judged_rows(rows: int) -> slice:
    return slice(None, None, max(1, rows // MOST_JUDGED))
