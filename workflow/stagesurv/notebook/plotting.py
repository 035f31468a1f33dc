"""Any rows of results as one figure in the report's style."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from stagesurv.analysis.description import is_stage, main_variable
from stagesurv.columns import ESTIMATE_COLUMNS, EVERYONE, KEY_COLUMNS
from stagesurv.errors import InputError, suggest
from stagesurv.notebook.patients import NOTED
from stagesurv.publication.support import CAUTION, PASSED
from stagesurv.reporting.exhibits import SINCE_DIAGNOSIS, chart_data, from_start, scale_for
from stagesurv.reporting.figures import style
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.on_axes import draw_dots, draw_lines
from stagesurv.reporting.text import capitalised, years
from stagesurv.reporting.wording import (
    ALL_PATIENTS,
    MISSING_DATA,
    Measure,
    estimator_title,
    measure_of,
    standard_title,
)
from stagesurv.results import ESTIMATES, AnalysisResults

KEYS = ("view", *KEY_COLUMNS)
# Of each key one value is drawn unless others are asked for: this one, or else the first.
USUAL = {"missing_data": "imputed", "scenario": "main"}
NAMING = {
    "estimator": estimator_title,
    "standard": standard_title,
    "missing_data": MISSING_DATA.get,
}
BY_CAUSE = {
    "hazard_ratio_cancer": "hazard ratio of death from the cancer",
    "hazard_ratio_other": "hazard ratio of death from other causes",
}
# Estimates further apart than this, in years, are not joined into a curve.
WIDEST_STEP = 1.0
FEWEST_ON_A_CURVE = 6


def plot(
    result: pd.DataFrame | AnalysisResults,
    ax: Axes | None = None,
    *,
    bands: bool = True,
    **chosen: str | float | Sequence[str | float],
) -> Axes:
    """Draw one measure in the report's colours and units, and return the axes.

    Args:
        result: An estimator's rows, any table of estimates, or an analysis from `analyse`. Rows
            made with `curves=True` give curves; others give dots with their intervals.
        ax: By default, those of a new figure.
        bands: Whether curves have their confidence bands.
        chosen: A column with the value or values to draw, such as measure="excess_hazard",
            stage="Distant", time=5 or missing_data=["imputed", "complete_records"]. By default
            the imputed rows of the first estimator, measure and standard are drawn.

    No estimate is withheld. One that does not pass the test of support is pale and starred.
    """
    rows, levels, estimator = _rows_of(result, chosen)
    if "chi2" in rows:
        rows = rows.assign(measure="p value", term=rows["variable"], time=np.nan)
        rows = rows.assign(estimate=rows["p_value"], lower=np.nan, upper=np.nan)
        by = []
    elif {"measure", "time", "estimate", "lower", "upper"} <= set(rows):
        known = (*KEYS, *ESTIMATE_COLUMNS, "approach")
        by = [name for name in rows if name not in known and rows[name].dtype.kind == "O"]
    else:
        raise InputError("These are no rows of results. Give an estimator's, with all its columns.")
    rows = _narrowed(rows, chosen)
    estimator = rows["estimator"].iloc[0] if "estimator" in rows else estimator
    measure = _measure(rows["measure"].iloc[0], estimator)
    is_doubtful = rows["support"] != PASSED if "support" in rows else False
    rows = rows.assign(note=np.where(is_doubtful, f"{CAUTION}: see support_note", ""))
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    _draw(_Series(rows, by, levels, bands), measure, ax)
    return ax


def _measure(name: str, estimator: str = "") -> Measure:
    own = measure_of(estimator, name)
    return replace(own, name=BY_CAUSE.get(name, own.name))


def _rows_of(
    result: pd.DataFrame | AnalysisResults, chosen: Mapping[str, Any]
) -> tuple[pd.DataFrame, Mapping[str, Sequence[str]], str]:
    """With each `by` variable's levels and the estimator, where the rows do not say."""
    if isinstance(result, pd.DataFrame):
        noted = result.attrs.get(NOTED, {})
        # Read back from a file, an empty text is NaN.
        texts = {
            k: result[k].astype(object).where(result[k].notna(), "")
            for k in ("term", "versus")
            if k in result
        }
        return result.assign(**texts), noted.get("levels", {}), noted.get("estimator", "")
    if not isinstance(result, AnalysisResults):
        raise InputError("Give an estimator's rows, or one analysis from `analyse`.")
    names = ("curves", ESTIMATES, "hazard_ratios", "tests")
    tables = [result.tables[name] for name in names if len(result.tables.get(name, ()))]
    asked = {key: chosen[key] for key in ("estimator", "measure") if key in chosen}
    fitting = (t for t in tables if all(k in t and _among(t[k], v).any() for k, v in asked.items()))
    return next(fitting, [*tables, pd.DataFrame()][0]), result.facts.get("levels", {}), ""


def _among(column: pd.Series, wanted: Any) -> pd.Series:
    values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    return column.isin(values if column.dtype.kind != "O" else [str(own) for own in values])


def _narrowed(rows: pd.DataFrame, chosen: Mapping[str, Any]) -> pd.DataFrame:
    for name, wanted in chosen.items():
        if name not in rows:
            raise InputError(f"The rows have no column {name!r}. {suggest(name, rows)}")
        if not (kept := _among(rows[name], wanted)).any():
            raise InputError(
                f"No row has {name} {wanted!r}. {suggest(wanted, rows[name].unique())}"
            )
        rows = rows[kept]
    if rows["estimate"].isna().all():
        raise InputError("There is no estimate to draw. The column `note` says why.")
    for name in (name for name in KEYS if name in rows and name not in chosen):
        found = rows[rows["estimate"].notna()]
        first = USUAL[name] if (found[name] == USUAL.get(name)).any() else found[name].iloc[0]
        if name == "standard" and "site" in rows:
            # Each site of a gathered table has its own.
            first = rows["site"].map(found.groupby("site")[name].first())
        rows = rows[rows[name] == first]
    if len({measure_of("", name).unit for name in rows["measure"].unique()}) > 1:
        raise InputError("These measures have different units. Draw each on axes of its own.")
    if "missing_data" in rows:
        rows = rows.sort_values("missing_data", ascending=False, kind="stable")
    return rows.reset_index(drop=True)


class _Series:
    """The main variable's levels are told apart by colour, and all else by dashes and markers."""

    def __init__(
        self, rows: pd.DataFrame, by: list[str], levels: Mapping[str, Sequence[str]], bands: bool
    ) -> None:
        self.rows, self.bands = rows, bands
        self.main = main = main_variable(
            [
                name
                for name in by
                if rows[name].nunique() > 1 or (name in levels and rows[name][0] != EVERYONE)
            ]
        )
        self.colours = style.STAGE_COLOURS if main and is_stage(main) else style.OTHER_COLOURS
        self.groups = rows[main].replace(EVERYONE, ALL_PATIENTS) if main else self._same("")
        own = [*levels.get(main or "", ()), *self.groups]
        self.levels = [level for level in dict.fromkeys(own) if level != ALL_PATIENTS]
        varying = [k for k in (*by, *KEYS) if k != main and k in rows and rows[k].nunique() > 1]
        self.kinds = _joined([self._named(name) for name in varying] or [self._same("")])
        self.terms = rows["term"] if "term" in rows else self._same("")

    def looks(self, groups: pd.Series, kinds: pd.Series) -> dict[str, style.Look]:
        order, looks = list(dict.fromkeys(kinds)), {}
        for name, group, kind in zip(_joined([groups, kinds]), groups, kinds, strict=True):
            if name in looks:
                continue
            place = order.index(kind)
            if not group:
                look = style.method_look(place, band=True)
            elif group == ALL_PATIENTS:
                look = replace(style.EVERYONE_LOOK, band=False)
            else:
                look = style.look_of(self.levels.index(group), self.colours)
            if group and len(order) > 1:
                other = style.method_look(place)
                look = replace(look, dashes=other.dashes, marker=other.marker)
            looks[name] = replace(look, band=look.band and self.bands)
        return looks

    def _named(self, column: str) -> pd.Series:
        if column == "measure":
            return self.rows[column].map(lambda name: _measure(name).name)
        if column in NAMING:
            return self.rows[column].map(NAMING[column])
        return self.rows[column].replace(EVERYONE, f"any {column}")

    def _same(self, text: str) -> pd.Series:
        return pd.Series(text, self.rows.index)


def _joined(parts: Sequence[pd.Series]) -> pd.Series:
    names = [", ".join(filter(None, own)) for own in zip(*parts, strict=True)]
    return pd.Series(names, parts[0].index)


def _draw(series: _Series, measure: Measure, ax: Axes) -> None:
    rows, name = series.rows, series.rows["measure"].iloc[0]
    is_ratio, times = "hazard_ratio" in name, np.unique(rows["time"].dropna())
    reference = 1 if is_ratio else 0 if name.endswith("_difference") else None
    shared = measure.unit or "hazard ratio" * is_ratio
    label = measure.label if rows["measure"].nunique() == 1 else capitalised(shared)
    labels: dict[str, Any] = {"x_label": SINCE_DIAGNOSIS, "value_label": label}
    if len(times) >= FEWEST_ON_A_CURVE and np.diff(times).max() <= WIDEST_STEP:
        timed = rows["time"].notna()
        groups, kinds = series.groups[timed], _joined([series.terms, series.kinds])[timed]
        data = chart_data(rows[timed], measure, "", _joined([groups, kinds]).to_numpy())
        data = from_start(data.sort_values("x", kind="stable", ignore_index=True), measure)
        include = scale_for(measure, data["value"])
        looks = series.looks(groups, kinds)
        draw_lines(
            Lines(data=data, looks=looks, include=include, reference=reference, **labels), ax
        )
        return
    when = rows["time"].map(lambda time: "" if np.isnan(time) else f"at {years(time)}")
    places, groups = _joined([series.terms, when]), series.groups
    legend = places.nunique() > 1
    if not legend:
        # Then the groups name the rows.
        labels["value_label"] = ", ".join(filter(None, [label, places.iloc[0]]))
        places = _joined([groups, series.kinds]).replace("", ALL_PATIENTS)
    data = chart_data(
        rows, measure, "", _joined([groups, series.kinds]).to_numpy(), places.map(capitalised)
    )
    data = data.iloc[np.argsort(pd.factorize(groups)[0], kind="stable")] if not legend else data
    include = scale_for(measure, data["value"]) if measure.is_proportion else []
    include = [0, 1] if "chi2" in rows else include
    looks = series.looks(groups, series.kinds)
    chart = Dots(
        data=data, legend=legend, looks=looks, include=include, reference=reference, **labels
    )
    draw_dots(chart, ax, is_ratio=is_ratio)
