"""Which part of a date is the day and which the month, judged by whole columns."""

from collections.abc import Sequence

import numpy as np

from stagesurv.arrays import Mask
from stagesurv.errors import InputError
from stagesurv.reading.date_text import Written
from stagesurv.reading.table import Column, Table

KEY = "registry.dates.order"
ORDERS = ("dmy", "mdy", "ymd")
UNKNOWN_PARTS = (0, 99)
# By chance, this many dates all fall on the 1st to the 12th about once in 250 times.
TELLING = 6


class OpenDates:
    """A column's distinct dates whose spelling does not settle their order."""

    def __init__(self, table: Table, column: Column, written: Sequence[Written | None]) -> None:
        self.table, self.column, self.written = table, column, written
        self.is_open = np.array([bool(own and not own.order) for own in written], dtype=bool)
        parts = [own.parts if own and not own.order else ("1",) * 3 for own in written]
        self.numbers = np.array(parts, dtype=int).reshape(-1, 3)
        known = np.where(np.isin(self.numbers, UNKNOWN_PARTS), 1, self.numbers)
        self.misfits: dict[str, Mask] = {
            order: (known[:, order.index("m")] > 12) | (known[:, order.index("d")] > 31)
            for order in ORDERS
        }

    def better_than(self, order: str) -> str | None:
        """An order that reads more of the values that this one cannot than slips would explain."""
        gains = {own: np.count_nonzero(self.misfits[order] & ~self.misfits[own]) for own in ORDERS}
        best = max(ORDERS, key=lambda own: (gains[own], -self.misfits[own].sum()))
        return best if gains[best] >= max(3, 0.02 * self.is_open.sum()) else None

    def refusal(self, values: Mask, problem: str) -> InputError:
        rows = self.column.by_row(values)
        place = self.table.place(self.column, rows)
        return InputError(f"{place}: {problem.replace('{}', repr(self.column.first(rows)))}")

    def refuse_half_converted(self) -> None:
        """A spreadsheet of the other order swaps the dates that it can, and leaves the rest."""
        is_whole = [bool(own and own.order and own.parts[2]) for own in self.written]
        days = {
            own.parts: int(own.parts[2])
            for own in self.written
            if own and own.order and own.parts[2]
        }
        as_text = self.numbers[self.is_open, :2].max(axis=1)
        if (
            len(as_text)
            and as_text.min() > 12
            and len(days) >= TELLING
            and max(days.values()) <= 12
        ):
            raise self.refusal(
                np.array(is_whole),
                "{} and all other true dates have a day up to 12, and all dates left as text have "
                "a later one. A spreadsheet has swapped day and month wherever it could. Use the "
                "file as it was before, or import it again with this column as text.",
            )


def date_orders(columns: Sequence[OpenDates], stated: str | None) -> list[str]:
    """Columns of one file share an order, unless one plainly has its own."""
    for own in columns:
        own.refuse_half_converted()
    total = {order: sum(own.misfits[order].sum() for own in columns) for order in ORDERS}
    best = [stated] if stated else [k for k in ORDERS if total[k] == min(total.values())]
    orders = [own.better_than(best[0]) or best[0] for own in columns]
    for own, order in zip(columns, orders, strict=True):
        if other := own.better_than(order):
            raise own.refusal(
                own.misfits[order] & ~own.misfits[other],
                f"{{}} is in the order {other}, and other dates in the order {order}, so those "
                "that could be either cannot be read. Export the column in one order.",
            )
    for own, order in zip(columns, orders, strict=True):
        if stated and order != stated:
            fits_all = not any(column.better_than(order) for column in columns)
            cure = f"Set {KEY} to {order}." if fits_all else f"The columns differ: remove {KEY}."
            raise own.refusal(own.misfits[stated], f"{{}} is no date in the order {stated}. {cure}")
        least = min(rows.sum() for rows in own.misfits.values())
        fitting = [k for k in ORDERS if own.misfits[k].sum() == least]
        is_shared = len(best) == 1 and len(set(orders)) == 1
        if own.is_open.any() and len(fitting) > 1 and not is_shared and not stated:
            cure = f"Set {KEY} to {' or '.join(best)}."
            raise own.refusal(
                own.is_open,
                "nothing shows which part of {} is the day and which the month. "
                + (cure if len(set(orders)) == 1 else "Export all dates in one order."),
            )
    return orders
