"""What happens to case files. Each function spoils one, or returns False if it does not apply."""

from datetime import date

import numpy as np

from tests.commands.misreads.cases import DAY_ZERO

UNTYPED = ("csv", "xlsx")


def _random_rows(cases, rng, share=0.03):
    rows = len(cases.truth)
    return rng.choice(rows, max(1, int(share * rows)), replace=False)


def _replace(cases, role, rows, change):
    """Change a role's values in these rows. Return False if the file has no such column."""
    if (column := cases.column(role)) is None:
        return False
    for row in rows:
        column[row] = change(column[row])
    return True


def stray_spaces_and_case(cases, rng):
    def spoil(value):
        return f" {value.upper()}  " if isinstance(value, str) else value

    roles = ("sex", "status", "stage")
    for role in roles:
        _replace(cases, role, _random_rows(cases, rng, 0.2), spoil)
    return True


def total_row(cases, rng):
    if cases.sheet.format not in UNTYPED:
        return False
    first, second, *_ = cases.sheet.columns
    cases.sheet.append({first: "Total", second: len(cases.truth)})
    return True


def empty_rows(cases, rng):
    for _ in range(3):
        cases.sheet.append({})
    return True


def rows_pasted_twice(cases, rng):
    for row in _random_rows(cases, rng):
        cases.sheet.append({name: values[row] for name, values in cases.sheet.columns.items()})
    return True


def unknown_age_as_999(cases, rng):
    return _replace(cases, "age", _random_rows(cases, rng), lambda age: type(age)(999))


def unknown_time_as_9999(cases, rng):
    return _replace(cases, "time", _random_rows(cases, rng), lambda time: type(time)(9999))


def ages_as_group_codes(cases, rng):
    if cases.column("age") is None or cases.column("birth") is not None:
        return False
    cases.put("age", np.minimum(cases.truth.age // 5 + 1, 18).astype(int))
    return True


def blank_exits(cases, rng):
    return _replace(cases, "exit", _random_rows(cases, rng), lambda _: None)


def blank_statuses(cases, rng):
    return _replace(cases, "status", _random_rows(cases, rng), lambda _: None)


def an_exit_in_the_future(cases, rng):
    def later(value):
        if isinstance(value, date):
            return date(2071, value.month, min(value.day, 28))
        return value + 19723 if isinstance(value, int) else value.replace("2017", "2071")

    return _replace(cases, "exit", [int((~cases.truth.dead).argmax())], later)


def dates_in_each_others_column(cases, rng):
    if (exits := cases.column("exit")) is None:
        return False
    diagnoses = cases.column("diagnosis")
    for row in _random_rows(cases, rng):
        diagnoses[row], exits[row] = exits[row], diagnoses[row]
    return True


def some_dates_as_day_numbers(cases, rng):
    column = cases.column("diagnosis")
    days = cases.truth.diagnosis_date
    if cases.sheet.format not in UNTYPED or isinstance(column[0], int):
        return False
    for row in _random_rows(cases, rng, 0.3):
        column[row] = (days[row].date() - DAY_ZERO["excel"]).days
    cases.answers["registry.dates.day_numbers"] = "excel"
    return True


def opened_in_month_first_excel(cases, rng):
    def converted(day):
        if day is None:
            return None
        return date(day.year, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}"

    if cases.sheet.format != "xlsx" or not isinstance(cases.column("diagnosis")[0], date):
        return False
    for role in ("birth", "diagnosis", "exit", "death"):
        _replace(cases, role, range(len(cases.truth)), converted)
    return True


def merged_cells(cases, rng):
    stages = cases.column("stage")
    if cases.sheet.format != "xlsx":
        return False
    for row in range(0, len(stages) - 1, 2):
        if stages[row] is not None and stages[row] == stages[row + 1]:
            cases.sheet.merged.append((cases.names["stage"], row, row + 1))
    return True


DAMAGES = {
    spoil.__name__: spoil
    for spoil in (
        stray_spaces_and_case,
        total_row,
        empty_rows,
        rows_pasted_twice,
        unknown_age_as_999,
        unknown_time_as_9999,
        ages_as_group_codes,
        blank_exits,
        blank_statuses,
        an_exit_in_the_future,
        dates_in_each_others_column,
        some_dates_as_day_numbers,
        opened_in_month_first_excel,
        merged_cells,
    )
}
