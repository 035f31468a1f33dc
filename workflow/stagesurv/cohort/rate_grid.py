"""A life table as read, laid out by stratum, period and single age, with its faults."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.reading.life_tables import RawLifeTable

# From this age on, a table may have holes where nobody was left to count.
VERY_OLD = 95


@dataclass(frozen=True)
class Fault:
    """Something wrong with some cells, which matters only if patients live through them."""

    cells: Mask
    # With {where} for the strata and years, and {age} and {value} for the first such cell's.
    problem: str
    cure: str
    # The cells cannot be right. Otherwise they are only doubtful, and stay in the table.
    is_certain: bool = True
    # Too slight for a doubt, so only a note.
    is_slight: bool = False


class RateGrid:
    """Arrays are [stratum, period, age], with ages from 0."""

    def __init__(self, raw: RawLifeTable) -> None:
        self.raw, frame = raw, raw.frame
        self.periods, period = np.unique(frame["year"], return_inverse=True)
        widths = np.where(frame["is_open"], 1, frame["ages"])
        row = np.repeat(np.arange(len(frame)), widths)
        age = frame["age"].to_numpy()[row] + _counting(widths)
        shape = (len(raw.strata), len(self.periods), age.max() + 1)
        cells = (frame["stratum"].to_numpy()[row], period[row], age)
        # Each cell's last and first row in the frame, or -1. They differ where rows overlap.
        self.row, self.first_row = np.full(shape, -1), np.full(shape, len(frame))
        np.maximum.at(self.row, cells, row)
        np.minimum.at(self.first_row, cells, row)
        self.first_row[self.row < 0] = -1
        self.ages = np.arange(shape[2])
        self.last_year = self.spread(frame["last_year"].to_numpy(), 0).max(axis=2)

    @cached_property
    def present(self) -> Mask:
        """[stratum, period]"""
        return last_true(self.row >= 0) >= 0

    def spread(self, by_row: np.ndarray, absent: float = np.nan) -> np.ndarray:
        return np.where(self.row >= 0, by_row[self.row], absent)

    def whole(self, blocks: Mask) -> Mask:
        """The cells of these strata and periods."""
        return np.broadcast_to((blocks & self.present)[..., None], self.row.shape)

    def years(self, stratum: int, period: int) -> range:
        return range(self.periods[period], self.last_year[stratum, period] + 1)

    def stratum_name(self, stratum: int) -> str:
        return ", ".join(level.name for level in self.raw.strata[stratum]) or "everyone"

    def where(self, cells: Mask) -> str:
        """As in "2014 (sex = Female; Male)"."""
        blocks = np.argwhere(cells.any(axis=2))
        years = in_runs(year for block in blocks for year in self.years(*block))
        names = [self.stratum_name(stratum) for stratum in np.unique(blocks[:, 0])]
        shown = "; ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
        return (
            f"{years} ({', '.join(self.raw.settings.by)}: {shown})"
            if self.raw.settings.by
            else years
        )

    def place(self, row: int) -> str:
        return f"{self.raw.frame['file'].iloc[row]}, row {self.raw.frame['row'].iloc[row]}"

    def sound_rates(self, rates: Floats, faults: Iterable[Fault]) -> Floats:
        """Cells that cannot be right take another year's rate; a year of nothing else is left out.

        This must not depend on the patients, or one site's records would rerun all the others.
        """
        wrong = np.zeros(rates.shape, dtype=bool)
        for fault in faults:
            wrong |= fault.cells & fault.is_certain
        rates = np.where(wrong | ~np.isfinite(rates), np.nan, rates)
        is_known = ~np.isnan(rates)
        borrowed = _carried(_carried(rates, 1)[:, ::-1], 1)[:, ::-1]
        rates = np.where(wrong, borrowed, rates)
        within = self.ages <= last_true(~np.isnan(rates))[..., None]
        rates = _carried(rates, 2)
        rates = np.where(np.isnan(rates), _carried(borrowed, 2), rates)
        return np.where(within & is_known.any(axis=2, keepdims=True), rates, np.nan)

    def as_frame(self, rates: Floats) -> pd.DataFrame:
        """Columns stratum, age, year and rate, with a row for each single year."""
        stratum, period, age = np.nonzero(~np.isnan(rates))
        widths = self.last_year[stratum, period] - self.periods[period] + 1
        columns = {"stratum": stratum, "age": age, "year": self.periods[period]}
        columns["rate"] = rates[stratum, period, age]
        frame = pd.DataFrame({name: np.repeat(own, widths) for name, own in columns.items()})
        return frame.assign(year=frame["year"] + _counting(widths))


def in_runs(numbers: Iterable[int]) -> str:
    """As in "1990 to 1994, 2001"."""
    ordered = np.unique(list(numbers))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    shown = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(shown if len(shown) <= 8 else [*shown[:4], "...", *shown[-2:]])


def last_true(cells: Mask) -> Integers:
    """Along the last axis; -1 where there is none."""
    return np.where(cells, np.arange(cells.shape[-1]), -1).max(axis=-1)


def median(values: Floats, axis: int | None = None) -> Floats:
    """Of those that are not NaN; NaN if all are."""
    # np.nanmedian is many times slower on short rows, and warns of empty ones.
    ordered = np.sort(values, axis) if axis is None else np.sort(np.moveaxis(values, axis, -1))
    if not ordered.shape[-1]:
        return np.full(ordered.shape[:-1], np.nan)
    count = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, k, -1)[..., 0] for k in ((count - 1) // 2, count // 2))
    return np.asarray((low + high) / 2)


def around(values: np.ndarray, reach: int, axis: int, itself: bool = True) -> Floats:
    """On a new last axis, the values up to `reach` places away. NaN stands past the ends."""
    widths = [(reach, reach) if k == axis else (0, 0) for k in range(values.ndim)]
    padded = np.pad(values.astype(float), widths, constant_values=np.nan)
    windows = sliding_window_view(padded, 2 * reach + 1, axis)
    return windows if itself else np.delete(windows, reach, -1)


def _counting(widths: Integers) -> Integers:
    """0, 1, ... within each of these lengths."""
    return np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)


def _carried(values: Floats, axis: int) -> Floats:
    """Each NaN takes the last number before it."""
    places: Integers = np.indices(values.shape, sparse=True)[axis]
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, places), axis)
    return np.take_along_axis(values, last, axis)
