"""Reads columns of dates as people write them, each date as the range of days that it could be.

Nothing is guessed. Whether the day or the month comes first is judged by whole columns, and where
the file cannot settle something, the error names the key of the config that can.

An "order" is that of day, month and year, such as "dmy". A "day number" is a count of days from the
first day of some program, such as Excel. A `Column` holds each distinct value once, in `text`. Its
`counts` are the rows with each value, its `codes` give each row the position of its value, and
`by_row` turns an array by value into one by row.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.errors import InputError
from stagesurv.messages import Finding, Message, MessageType
from stagesurv.messages.case_decoding import (
    DATE_DIGITS_NEED_ORDER,
    DATE_ORDER_DIFFERS_BY_COLUMN,
    DATE_ORDER_UNKNOWN,
    DATE_ORDER_UNKNOWN_IN_ONE_COLUMN,
    DATE_ORDER_WRONG,
    DATE_ORDERS_MIXED,
    DATES_ARE_DAY_NUMBERS,
    DATES_ARE_OTHER_NUMBERS,
    DATES_HALF_CONVERTED,
    PARTIAL_DATES_NOT_ALLOWED,
    TWO_DIGIT_YEARS,
)
from stagesurv.messages.case_file import one_of
from stagesurv.reading.date_text import (
    DAY_ZERO,
    FIRST_YEAR,
    LAST_YEAR,
    PLACEHOLDER,
    SplitDate,
    day_numbers,
    split_dates,
    without_time,
)
from stagesurv.reading.table import Column, Table
from stagesurv.reading.timeline import DateRange, last_possible_day, year_of
from stagesurv.settings.registry import Dates

ORDERS = ("dmy", "mdy", "ymd")
# A day or a month with one of these numbers is unknown.
UNKNOWN_PARTS = (0, 99)
# The programs whose day numbers differ, each with the values of the config that mean its numbers.
PROGRAMS = {"excel": one_of(["excel"]), "stata": one_of(["stata", "sas"]), "r": one_of(["r"])}
# Each program whose day numbers fit a column, with the years that they give, in words.
FittingPrograms = Mapping[str, str]
# Day numbers that give dates up to this year are not that program's.
TOO_EARLY_YEAR = 1850

# By chance, this many dates all fall on the 1st to the 12th about once in 250 times.
ENOUGH_EARLY_DAYS = 6
# Dates that fit only another order are taken as typing mistakes, unless they reach both this number
# and this share of the distinct dates that need an order.
MIN_IN_OTHER_ORDER = 3
MIN_SHARE_IN_OTHER_ORDER = 0.02
# An order is advised if more than this share of the rows have unread digits such as 15032010.
SHARE_OF_PACKED_DATES = 0.2
# The advised order must leave less than this share of those values unread.
MAX_LEFT_UNREAD = 0.05
# 15032010 or 03152010, perhaps without its leading zero. It cannot be a date that begins with its
# year, whose month would be 19 or 20.
PACKED_YEAR_LAST = r"\d{3,4}(19|20)\d\d"


def read_dates(
    table: Table,
    columns: Iterable[Column],
    settings: Dates,
    find_fitting_programs: Callable[[], FittingPrograms] | None = None,
) -> list[DateRange]:
    """Return the dates of each column by row, with NaN for what cannot be read.

    If a column has day numbers and the config does not say whose, the error advises the programs
    that `find_fitting_programs` returns. Without that function, the programs are judged by the
    column alone.
    """
    date_columns = [_DateColumn(table, without_time(column), settings) for column in columns]
    orders = _choose_orders(date_columns, settings.order)
    ranges = []
    for dates, order in zip(date_columns, orders, strict=True):
        ranges_by_value, has_two_digit_year = _ranges_in_order(dates.split, order, settings)
        is_unread = np.isnan(ranges_by_value.first)
        # Each step stops at something that only a key under registry.dates can settle, if that key
        # is not given.
        if not settings.day_numbers:
            _refuse_day_numbers(dates, is_unread, find_fitting_programs)
        if not settings.order:
            _refuse_packed_dates(dates, is_unread, settings)
        if not settings.two_digit_years_until and dates.count_rows(has_two_digit_year):
            raise dates.error(has_two_digit_year, TWO_DIGIT_YEARS)
        if not settings.partial and dates.count_rows(ranges_by_value.is_partial):
            raise dates.error(ranges_by_value.is_partial, PARTIAL_DATES_NOT_ALLOWED)
        first_days = dates.column.by_row(ranges_by_value.first)
        last_days = dates.column.by_row(ranges_by_value.last)
        ranges.append(DateRange(first_days, last_days, bool(has_two_digit_year.any())))
    return ranges


def day_number_advice(fitting_programs: FittingPrograms) -> str:
    """Return, for an error, the advice to name one of these programs in the config."""
    choices = ", or to ".join(
        f"{PROGRAMS[name]} ({years})" for name, years in fitting_programs.items()
    )
    return f"set registry.dates.day_numbers to {choices}"


def date_range_of(year: Floats, month: Floats, day: Floats) -> DateRange:
    """Return the range of days that each date stands for, or NaN for an impossible date.

    A month or a day of NaN is unknown, so the range is the whole year or the whole month.
    """
    is_valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & ~((month < 1) | (month > 12))
    for part in (year, month, day):
        is_valid &= np.nan_to_num(part % 1) == 0

    def first_day_after_months(month_count: Floats) -> Floats:
        """Return the day, counted from 1970, on which so many months of `year` have passed."""
        months_since_1970 = np.where(is_valid, (year - 1970) * 12 + month_count, 0)
        return months_since_1970.astype(np.int64).astype("M8[M]").astype("M8[D]").astype(float)

    # The period is the date's month, or the months from January to December if that is unknown.
    period_start = first_day_after_months(np.nan_to_num(month, nan=1) - 1)
    next_period_start = first_day_after_months(np.nan_to_num(month, nan=12))
    is_whole = ~np.isnan(month) & ~np.isnan(day)
    is_valid &= ~is_whole | ((day >= 1) & (day <= next_period_start - period_start))
    exact_day = period_start + day - 1
    first = np.where(is_whole, exact_day, period_start)
    last = np.where(is_whole, exact_day, next_period_start - 1)
    return DateRange(np.where(is_valid, first, np.nan), np.where(is_valid, last, np.nan))


class _DateColumn:
    """A column's distinct dates in their parts, and the orders in which each cannot be read."""

    def __init__(self, table: Table, column: Column, settings: Dates) -> None:
        self.table = table
        self.column = column
        rows_with_year_last = self.count_rows(column.matches(PACKED_YEAR_LAST))
        rows_with_date = self.count_rows(~column.no_value & ~column.matches(PLACEHOLDER))
        if not settings.order and rows_with_year_last > rows_with_date / 2:
            # This only says that the year is last. Whether the day is first is judged later.
            settings = settings.but(order="dmy")
        # By value, its three parts and their order if the spelling shows it, or None for no date.
        self.split = split_dates(column, settings)
        # The dates whose spelling does not settle their order, such as 03/04/2010.
        self.needs_order = np.array([bool(date and not date.order) for date in self.split], bool)
        # Every other value gets numbers that fit any order.
        parts = [date.parts if date and not date.order else ("1", "1", "1") for date in self.split]
        # [value, part], with the parts in the order in which they were written.
        self.numbers = np.array(parts, dtype=int).reshape(-1, 3)
        # An unknown day or month is made 1, so that it fits any order too.
        known_numbers = np.where(np.isin(self.numbers, UNKNOWN_PARTS), 1, self.numbers)
        # For each order, the values that would have a month above 12 or a day above 31 in it.
        self.misfits: dict[str, Mask] = {
            order: (known_numbers[:, order.index("m")] > 12)
            | (known_numbers[:, order.index("d")] > 31)
            for order in ORDERS
        }

    def count_rows(self, values: Mask) -> int:
        """Return the number of rows that have one of these distinct values."""
        return int(self.column.counts[values].sum())

    def better_order_than(self, order: str) -> str | None:
        """Return an order that reads many of the values that this one cannot, if there is one."""
        gain_by_order = {
            other_order: np.count_nonzero(self.misfits[order] & ~self.misfits[other_order])
            for other_order in ORDERS
        }
        # Of two orders with the same gain, the one with fewer misfits is better.
        best_order = max(
            ORDERS,
            key=lambda other_order: (gain_by_order[other_order], -self.misfits[other_order].sum()),
        )
        least_gain = max(MIN_IN_OTHER_ORDER, MIN_SHARE_IN_OTHER_ORDER * self.needs_order.sum())
        return best_order if gain_by_order[best_order] >= least_gain else None

    def is_ambiguous(self) -> bool:
        """Return whether the column needs an order, and several fit it equally well."""
        misfit_counts = [int(misfits.sum()) for misfits in self.misfits.values()]
        return bool(self.needs_order.any()) and misfit_counts.count(min(misfit_counts)) > 1

    def error(
        self, values: Mask, message_type: MessageType, **parameters: str | Message
    ) -> InputError:
        """Return an error about these distinct values, with the first of them as its example."""
        rows = self.column.by_row(values)
        source_column = self.table.locate(self.column)
        message = message_type(example=repr(source_column.first_value(rows)), **parameters)
        return InputError(Finding(source_column.place(rows), message))


def _choose_orders(columns: Sequence[_DateColumn], stated_order: str | None) -> list[str]:
    """Return the order of each column's day, month and year, or stop if one cannot be known.

    The columns of one file share an order, unless one plainly has another.
    """
    for dates in columns:
        _refuse_half_converted(dates)
    misfit_counts = {
        order: sum(dates.misfits[order].sum() for dates in columns) for order in ORDERS
    }
    best_orders = [order for order in ORDERS if misfit_counts[order] == min(misfit_counts.values())]
    shared_order = stated_order or best_orders[0]
    orders = [dates.better_order_than(shared_order) or shared_order for dates in columns]

    for dates, order in zip(columns, orders, strict=True):
        # If a column's best order still leaves many dates to another order, it mixes the two.
        if other_order := dates.better_order_than(order):
            only_in_other = dates.misfits[order] & ~dates.misfits[other_order]
            raise dates.error(
                only_in_other, DATE_ORDERS_MIXED, order=order, other_order=other_order
            )
    if stated_order:
        _refuse_wrong_order(columns, orders, stated_order)
        return orders
    ambiguous_column = next((dates for dates in columns if dates.is_ambiguous()), None)
    # A column that fits several orders can take the order of the others only if they all agree, and
    # if all the columns together show a single best order.
    if ambiguous_column and len(set(orders)) > 1:
        raise ambiguous_column.error(ambiguous_column.needs_order, DATE_ORDER_UNKNOWN_IN_ONE_COLUMN)
    if ambiguous_column and len(best_orders) > 1:
        raise ambiguous_column.error(
            ambiguous_column.needs_order, DATE_ORDER_UNKNOWN, orders=one_of(best_orders)
        )
    return orders


def _refuse_wrong_order(
    columns: Sequence[_DateColumn], orders: list[str], stated_order: str
) -> None:
    """Stop if some column plainly has another order than the one that the config states."""
    for dates, order in zip(columns, orders, strict=True):
        if order == stated_order:
            continue
        misfits = dates.misfits[stated_order]
        # If another column cannot be read in this column's order, no one order can be stated.
        if any(other_dates.better_order_than(order) for other_dates in columns):
            raise dates.error(misfits, DATE_ORDER_DIFFERS_BY_COLUMN, stated_order=stated_order)
        raise dates.error(misfits, DATE_ORDER_WRONG, stated_order=stated_order, order=order)


def _refuse_half_converted(dates: _DateColumn) -> None:
    """Stop if a spreadsheet that expects the other order has swapped the dates that it could.

    It turns 03/04/2010 into a true date with day and month swapped, and leaves 13/04/2010 as text.
    The sign is that every date left as text has a part above 12, and no true date has.
    """
    # For each date left as text, the greater of its first two parts.
    greater_part_of_text = dates.numbers[dates.needs_order, :2].max(axis=1)
    if not len(greater_part_of_text) or greater_part_of_text.min() <= 12:
        return
    # A true date's spelling shows its order, which is year, month, day. Its day is `parts[2]`.
    is_true_date = np.array([bool(date and date.order and date.parts[2]) for date in dates.split])
    true_dates = {date.parts for date in dates.split if date and date.order and date.parts[2]}
    if len(true_dates) >= ENOUGH_EARLY_DAYS and all(int(day) <= 12 for _, _, day in true_dates):
        raise dates.error(is_true_date, DATES_HALF_CONVERTED)


def _ranges_in_order(
    dates: Iterable[SplitDate | None], order: str, settings: Dates
) -> tuple[DateRange, Mask]:
    """Return the range of each split date, and whether its year has only two digits.

    `order` is used for the dates whose spelling does not settle theirs.
    """
    # Each date's parts, as [year, month, day].
    texts = [
        [date.parts[(date.order or order).index(part)] for part in "ymd"] if date else ["", "", ""]
        for date in dates
    ]
    year, month, day = np.array([[float(part or "nan") for part in ymd] for ymd in texts]).T
    has_two_digit_year = np.array([len(year_text) in (1, 2) for year_text, _, _ in texts])
    # 00/00/00 and 99/99/99 are no dates, in any century.
    has_two_digit_year &= ~((year == month) & np.isin(month, UNKNOWN_PARTS))
    latest_year = settings.two_digit_years_until or year_of(last_possible_day())
    # A two-digit year is the last year with those digits up to `latest_year`.
    year = np.where(has_two_digit_year, latest_year - (latest_year - year) % 100, year)
    month = np.where(np.isin(month, UNKNOWN_PARTS), np.nan, month)
    day = np.where(np.isin(day, UNKNOWN_PARTS), np.nan, day)
    ranges = date_range_of(year, month, day)
    return ranges, has_two_digit_year & ~np.isnan(ranges.first)


def _refuse_day_numbers(
    dates: _DateColumn, is_unread: Mask, find_fitting_programs: Callable[[], FittingPrograms] | None
) -> None:
    """Stop if more rows have a bare number than have a date that could be read.

    `is_unread` is by distinct value. The error advises the programs whose day numbers fit, if any
    do.
    """
    numbers = day_numbers(dates.column)
    is_number = ~np.isnan(numbers) & is_unread
    if dates.count_rows(is_number) <= dates.count_rows(~is_unread):
        return
    fitting_programs = (
        find_fitting_programs()
        if find_fitting_programs
        else _programs_with_past_dates(numbers[is_number])
    )
    if fitting_programs:
        raise dates.error(
            is_number, DATES_ARE_DAY_NUMBERS, advice=day_number_advice(fitting_programs)
        )
    raise dates.error(is_number, DATES_ARE_OTHER_NUMBERS)


def _programs_with_past_dates(numbers: Floats) -> FittingPrograms:
    """Return the programs that would read nearly all these day numbers as 1850 to today."""
    low_and_high = np.quantile(numbers, [0.02, 0.98])
    fitting_programs = {}
    for program in PROGRAMS:
        first_day, last_day = low_and_high + np.datetime64(DAY_ZERO[program]).astype(float)
        if last_day <= last_possible_day() and year_of(first_day) > TOO_EARLY_YEAR:
            fitting_programs[program] = f"about {year_of(first_day)} to {year_of(last_day)}"
    return fitting_programs


def _refuse_packed_dates(dates: _DateColumn, is_unread: Mask, settings: Dates) -> None:
    """Stop if many dates are digits such as 150310, which a stated order would read."""
    column = dates.column
    is_packed = column.matches(r"\d{6,8}") & ~column.matches(PLACEHOLDER) & is_unread
    if dates.count_rows(is_packed) <= SHARE_OF_PACKED_DATES * len(column.codes):
        return
    fitting_orders = []
    for order in ORDERS:
        settings_with_order = settings.but(order=order)
        ranges, _ = _ranges_in_order(
            split_dates(column, settings_with_order), order, settings_with_order
        )
        if np.isnan(ranges.first[is_packed]).mean() < MAX_LEFT_UNREAD:
            fitting_orders.append(order)
    if fitting_orders:
        raise dates.error(is_packed, DATE_DIGITS_NEED_ORDER, orders=one_of(fitting_orders))
