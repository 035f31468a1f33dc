"""Give a partial date its midpoint, within what the patient's other dates allow."""

import numpy as np

from stagesurv.arrays import Floats
from stagesurv.reading.dates import Span

# Days from the first of a month to the 15th, and from 1 January to 1 July less a leap day.
MID_MONTH, MID_YEAR = 14, 181


def fill_diagnosis(diagnosis: Span, birth: Span | None, exit_: Span | None) -> Floats:
    first, last = diagnosis.first, diagnosis.last
    if birth is not None:
        # A later birth is a century earlier, or impossible.
        first = np.where(birth.first <= last, np.maximum(first, birth.first), first)
    if exit_ is None:
        return _middle(diagnosis, first, last)
    # A day is left for follow-up wherever there is room for one.
    last = np.fmax(np.fmin(last, exit_.last - 1), first)
    # Two dates known only to lie in one period fall, on average, a third and two thirds through it.
    shared = exit_.is_partial & (exit_.first == diagnosis.first) & (exit_.last == diagnosis.last)
    filled = np.where(shared, first + (last - first) // 3, _middle(diagnosis, first, last))
    return np.where(np.isnan(diagnosis.first), np.nan, filled)


def fill_exit(exit_: Span, diagnosis: Floats) -> Floats:
    return _middle(exit_, np.minimum(np.fmax(exit_.first, diagnosis + 1), exit_.last), exit_.last)


def fill_birth(birth: Span, diagnosis: Floats) -> Floats:
    last = np.where(birth.first <= diagnosis, np.minimum(birth.last, diagnosis), birth.last)
    days = _middle(birth, birth.first, last)
    if birth.is_short:
        late = days > diagnosis
        dates = days[late].astype(np.int64).astype("M8[D]")
        months = dates.astype("M8[M]")
        days[late] = ((months - 1200).astype("M8[D]") + (dates - months)).astype(float)
    return days


def _middle(span: Span, first: Floats, last: Floats) -> Floats:
    length = span.last - span.first
    usual = span.first + np.where(
        length > 31, MID_YEAR + length - 364, np.minimum(length, MID_MONTH)
    )
    return np.where((first == span.first) & (last == span.last), usual, (first + last) // 2)
