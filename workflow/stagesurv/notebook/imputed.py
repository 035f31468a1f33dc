"""The imputed data sets, for the user's own models and for Stata and R."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import overload

import numpy as np
import pandas as pd

from stagesurv.analysis import imputing
from stagesurv.analysis.in_memory import unwatched
from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.window import select_window
from stagesurv.errors import InputError
from stagesurv.imputation.imputation import Imputation, completed
from stagesurv.imputation.specification import Specification
from stagesurv.imputation.specifying import specify
from stagesurv.notebook.estimating import NAME, SEED, Rates, Written
from stagesurv.notebook.patients import naive
from stagesurv.notebook.preparing import ROW, Prepared, prepare
from stagesurv.notebook.telling import about_frames, watch

# No follow-up is cut.
HORIZON = 100
STATA_NAME_LENGTH = 32
# These options bear on no imputation, and would ask for `times` or `differences` to suit them.
ONLY_FOR_ESTIMATES = ("actuarial_months", "avoidable_deaths")


class Imputed(Sequence[pd.DataFrame]):
    """The completed data frames, each made when it is asked for.

    They have the caller's columns, order and index. `risk_entry`, `risk_exit` and `risk_death` give
    the follow-up within the window, and `expected_rate` the life table's rate at its end.
    """

    def __init__(
        self, original: pd.DataFrame, model: Specification, imputations: Sequence[Imputation]
    ) -> None:
        # With its missing values.
        self.original = original
        self.variables, self.derived = list(model.variables), list(model.derived)
        self.predictors = dict(model.predictors)
        drawn = (note for own in imputations for note in own.notes)
        self.notes = list(dict.fromkeys([*model.notes, *drawn]))
        self._imputations = imputations

    def __len__(self) -> int:
        return len(self._imputations)

    @overload
    def __getitem__(self, place: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, place: slice) -> list[pd.DataFrame]: ...
    def __getitem__(self, place: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        if isinstance(place, slice):
            return [self[k] for k in range(len(self))[place]]
        return completed(self.original, self._imputations[place].filled(self.original))

    def __repr__(self) -> str:
        variables, patients = ", ".join(self.variables), len(self.original)
        return f"<{len(self)} data sets of {patients:,} patients, with {variables} imputed>"

    def long(self) -> pd.DataFrame:
        """All in one frame. `mi_m` is 0 for the original, and `mi_id` numbers the patients."""
        if taken := {"mi_m", "mi_id"} & set(self.original):
            raise InputError(f"The patients have a column {min(taken)!r} already. Rename it.")
        stacked = pd.concat([self.original, *self], ignore_index=True)
        number, patient = np.divmod(np.arange(len(stacked)), len(self.original))
        stacked.insert(0, "mi_m", number)
        stacked.insert(1, "mi_id", patient + 1)
        return stacked

    def to_stata(self, path: str | os.PathLike[str]) -> str:
        """Write a .dta file, and return the Stata commands that import it."""
        long = self.long()
        names = _stata_names(list(long))
        dates = {names[name]: "td" for name in long if long[name].dtype.kind == "M"}
        long = pd.DataFrame({names[name]: _for_stata(own) for name, own in long.items()})
        long.to_stata(path, convert_dates=dates, write_index=False, version=118)
        roles = {"imputed": self.variables, "passive": self.derived}
        options = [f"{k}({' '.join(map(names.__getitem__, v))})" for k, v in roles.items() if v]
        file = Path(path).as_posix().replace("$", r"\$").replace("`", r"\`")
        return (
            f'use `"{file}"\', clear\nmi import flong, m(mi_m) id(mi_id) {" ".join(options)} clear'
        )

    def to_r(self, path: str | os.PathLike[str]) -> str:
        """Write a CSV file, and return the R commands that make it mice's object `imp`."""
        long = self.long()
        flags = {name: own.astype("Int8") for name, own in long.select_dtypes(bool).items()}
        long.assign(**flags).to_csv(path, index=False, date_format="%Y-%m-%d", lineterminator="\n")
        factors = long.select_dtypes("category")
        kinds = {name: "Date" for name in long if long[name].dtype.kind == "M"}
        kinds |= dict.fromkeys([*factors, *long.select_dtypes([object, "string"])], "character")
        classes = ", ".join(f"{_in_r(name)} = {_in_r(kind)}" for name, kind in kinds.items())
        lines = [
            f'long <- read.csv({_in_r(Path(path).as_posix())}, na.strings = "", '
            f'check.names = FALSE, encoding = "UTF-8", colClasses = c({classes}))'
        ]
        for name, own in factors.items():
            column, levels = f"long[[{_in_r(name)}]]", ", ".join(map(_in_r, own.cat.categories))
            ordered = ", ordered = TRUE" * own.cat.ordered
            lines.append(f"{column} <- factor({column}, c({levels}){ordered})")
        lines.append("names(long) <- make.names(names(long), unique = TRUE)")
        return "\n".join([*lines, 'imp <- mice::as.mids(long, .imp = "mi_m", .id = "mi_id")'])


def impute(
    patients: pd.DataFrame,
    life_table: Rates | None = None,
    *,
    by: str | Sequence[str] | None = None,
    imputation: Written | None = None,
    window: Written | None = None,
    select: Written | None = None,
    alongside: Written | None = None,
    remove: Written | None = None,
    seed: int = SEED,
    name: str = NAME,
    check: bool = True,
    progress: bool = True,
) -> Imputed:
    """The imputed data sets that an estimator with the same arguments would use.

    `imputation` has the config's keys. The variables in `by`, and those of the estimators
    `alongside`, are imputed and are predictors; name any others of your own model under `variables`
    or `auxiliary`. Only patients with follow-up in the `window` are returned. If `select` names an
    imputed variable, all its levels are returned, to select from in each data set.
    """
    keys = {"by": by, "imputation": imputation or {}, "window": window, "select": select}
    estimators = {
        estimator: {k: v for k, v in (own or {}).items() if k not in ONLY_FOR_ESTIMATES}
        for estimator, own in (alongside or {"observed": {}}).items()
    }
    keys |= {"estimators": estimators, "remove": remove}
    ready = prepare(
        patients, life_table, {**keys, "times": HORIZON}, seed=seed, name=name, check=check
    )
    placed = select_window(ready.diagnosed.assign(**{ROW: ready.rows}), ready.plan.settings.window)
    rows = placed.pop(ROW).to_numpy()
    with about_frames(name):
        model = _model(ready, placed)
    draws = imputing.impute(placed, model, (ready.seed, name), range(1, model.m + 1))
    imputations = list((watch if progress else unwatched)(draws, "imputing", model.m))

    # Back from the canonical order to the caller's.
    order = np.argsort(rows)
    new_place = np.argsort(order)
    imputations = [
        Imputation({k: (new_place[at], v) for k, (at, v) in own.values.items()}, notes=own.notes)
        for own in imputations
    ]
    if life_table is not None:
        merged = merge_life_table(placed, ready.life_table, HORIZON).patients
        placed = placed.assign(expected_rate=merged["expected_rate"])
    given = patients.iloc[rows[order]]
    changed = {*model.variables, *model.derived, "diagnosis_date", "dead"}
    changed |= {ready.plan.settings.remove.variable} if ready.plan.settings.remove else set()
    ours = {
        column: own.array.take(order)
        for column, own in placed.items()
        if column in changed or column not in given or column.startswith(("risk_", "expected_rate"))
    }
    return Imputed(given.assign(**ours), model, imputations)


def _model(ready: Prepared, in_window: pd.DataFrame) -> Specification:
    """A plan imputes nothing that no estimate uses, but the user's own model may."""
    plan, settings = ready.plan, ready.plan.settings
    assert plan.imputation and settings.imputation
    model, by = plan.imputation, settings.by
    if not plan.m and settings.imputation.variables:
        used = list(dict.fromkeys([*by, *settings.imputation.variables]))
        model = specify(settings.imputation, in_window, used, by, ready.life_table.by)
    if not model.variables:
        raise InputError(
            "Nothing that was named is missing, so there is nothing to impute. Name the incomplete "
            "variables in `by`, or as in imputation={'variables': ['stage']}."
        )
    return model


def _stata_names(names: Sequence[object]) -> dict[object, str]:
    from pandas.io.stata import StataParser

    found: dict[object, str] = {}
    for name in names:
        own = re.sub(r"\W", "_", str(name))
        if not own or own[0].isdigit() or own in StataParser().RESERVED_WORDS:
            own = f"_{own}"
        stem, number, own = own, 0, own[:STATA_NAME_LENGTH]
        while own in found.values():
            number += 1
            own = f"{stem[: STATA_NAME_LENGTH - 4]}_{number}"
        found[name] = own
    return found


def _for_stata(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "M":
        return naive(column).astype("M8[ns]")
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).astype(float)
    if column.dtype == "category":
        return column.cat.rename_categories(str)
    if column.dtype.kind in "biuf" and not isinstance(column.dtype, np.dtype):
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    return (
        column.astype("string").fillna("").astype(object) if column.dtype.kind in "OU" else column
    )


def _in_r(text: object) -> str:
    return json.dumps(str(text), ensure_ascii=False)
