"""The descriptive tables that `describe` asks for. Nothing is withheld yet.

characteristics  across, group, variable, level, n: the patients by each column variable
summaries        across, group, within, stratum, variable, n, mean, sd, q1, median, q3: of each
                 number, also in each stratum of the main variable
with_without     imputed, variable, level, recorded, missing, p_value: the patients with and
                 without each imputed variable
observed_imputed variable, level, observed, and over the imputations least, mean, median, most;
                 p_value, of the observed against the mean
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers, Values
from stagesurv.cohort.follow_up import values_of
from stagesurv.columns import EVERYONE, WORKING_COLUMNS
from stagesurv.errors import suggest
from stagesurv.imputation.conditions import evaluate
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.specification import Specification
from stagesurv.imputation.values import is_missing, levels_of, usable_variables
from stagesurv.settings.description import Banding, Describe
from stagesurv.splines import centiles

AGE_BANDS = Banding(bands=(45, 55, 65, 75))
# The level of a missing value. A blank is always missing, so no true level is blank.
MISSING = ""
MOST_LEVELS, MOST_COLUMNS = 100, 30
Row = tuple[Any, ...]


class Levels:
    """A variable's levels, or a number's bands, and last the missing."""

    def __init__(self, column: pd.Series, banding: Banding | None = None) -> None:
        self.name, self.banding = str(column.name), banding or Banding()
        self.is_number = column.dtype != "category"
        if self.is_number and not (self.banding.bands or self.banding.up_to):
            self.banding = AGE_BANDS if self.name == "age" else _at_quartiles(column)
        self.cuts = sorted(self.banding.bands or self.banding.up_to or ())
        self.names = [*(self._bands() if self.is_number else column.cat.categories), MISSING]

    def codes(self, values: Values) -> Integers:
        codes = values
        if self.is_number:
            # As everywhere, someone is 70 until their next birthday.
            own = np.floor(values) if self.name == "age" and self.banding.up_to else values
            codes = np.searchsorted(self.cuts, own, "left" if self.banding.up_to else "right")
        return np.where(is_missing(values), len(self.names) - 1, codes).astype(np.intp)

    def counts(self, values: Values) -> Integers:
        return np.bincount(self.codes(values), minlength=len(self.names))

    def _bands(self) -> list[str]:
        cuts = [f"{cut:.10g}" for cut in self.cuts]
        if self.banding.up_to:
            return [f"≤{cuts[0]}", *(f">{a} to {b}" for a, b in pairwise(cuts)), f">{cuts[-1]}"]
        return [f"<{cuts[0]}", *(f"{a} to <{b}" for a, b in pairwise(cuts)), f"≥{cuts[-1]}"]


def describe_problems(asked: Describe, patients: pd.DataFrame) -> Iterator[str]:
    known = [name for name in patients if name not in (*WORKING_COLUMNS, "diagnosis_date", "dead")]
    for key, names in (("variables", asked.variables), ("columns", asked.columns)):
        for name in names or ():
            place, most = f"describe.{key}", MOST_LEVELS if key == "variables" else MOST_COLUMNS
            if name not in known:
                yield (
                    f"{place}: there is no variable {name!r}. {suggest(name, known)} "
                    "A column of the file must be listed under registry.variables."
                )
            elif (levels := levels_of(patients, name)) is None:
                continue
            elif isinstance(names, dict) and names[name] != Banding():
                yield f"{place}.{name}: has levels, and only numbers are cut. Write it as {{}}."
            elif len(levels) > most:
                yield f"{place}: {name!r} has over {most} levels. Recode it."
            elif key == "columns" and (name == "cause" or EVERYONE in levels):
                yield f"{place}: {name!r} cannot form columns. List it under describe.variables."


def levels_asked(
    patients: pd.DataFrame, names: Iterable[str], asked: Describe
) -> dict[str, Levels]:
    bandings = asked.variables if isinstance(asked.variables, dict) else {}
    return {name: Levels(patients[name], bandings.get(name)) for name in names}


def characteristics(
    patients: pd.DataFrame, variables: Mapping[str, Levels], columns: Mapping[str, Levels]
) -> pd.DataFrame:
    """The variable `dead` comes first, and adds up to everyone. `cause` is among the dead."""
    dead, rows = patients["dead"].to_numpy(bool), list[Row]()
    coded = {"dead": (["no", "yes"], dead.astype(np.intp))}
    coded |= {k: (own.names, own.codes(values_of(patients[k]))) for k, own in variables.items()}
    for across, groups in columns.items():
        group, size = groups.codes(values_of(patients[across])), len(groups.names)
        for name, (levels, codes) in coded.items():
            cells = (codes * size + group)[dead if name == "cause" else slice(None)]
            table = np.bincount(cells, minlength=len(levels) * size).reshape(-1, size)
            rows += [
                (across, label, name, level, n)
                for level, counts in zip(levels, table, strict=True)
                if name != across and (level != MISSING or counts.any())
                for label, n in zip([*groups.names, EVERYONE], [*counts, counts.sum()], strict=True)
                if label != MISSING or (group == size - 1).any()
            ]
    return pd.DataFrame(rows, columns=["across", "group", "variable", "level", "n"])


def summaries(
    patients: pd.DataFrame, numbers: Iterable[str], columns: Mapping[str, Levels], main: str | None
) -> pd.DataFrame:
    def parts(levels: Levels | None) -> dict[str, Any]:
        codes = levels.codes(values_of(patients[levels.name])) if levels else None
        named = {name: codes == k for k, name in enumerate(levels.names if levels else ())}
        return {k: own for k, own in named.items() if np.any(own)} | {EVERYONE: True}

    strata, rows = parts(Levels(patients[main]) if main else None), list[Row]()
    for name in numbers:
        values = patients[name].to_numpy(float)
        for across, levels in columns.items():
            within = main if main and main != across else ""
            for group, in_group in parts(levels).items():
                for stratum, in_stratum in (strata if within else parts(None)).items():
                    own = values[in_group & in_stratum & ~np.isnan(values)]
                    rows.append((across, group, within, stratum, name, *_summary(own)))
    keys = ["across", "group", "within", "stratum", "variable"]
    return pd.DataFrame(rows, columns=[*keys, "n", "mean", "sd", "q1", "median", "q3"])


def imputation_comparisons(
    patients: pd.DataFrame,
    variables: Iterable[str],
    asked: Describe,
    model: Specification,
    imputations: Iterable[Imputation],
) -> dict[str, pd.DataFrame]:
    """Among all whom the imputation model takes in, and to whom each variable applies."""
    columns = {name: values_of(patients[name]) for name in usable_variables(patients)}
    described = levels_asked(patients, variables, asked)
    imputed = levels_asked(patients, model.variables, asked)
    drawn: dict[str, list[Integers]] = {name: [] for name in imputed}
    for imputation in imputations:
        for name, levels in imputed.items():
            values = imputation.values.get(name, (None, np.empty(0)))[1]
            drawn[name].append(levels.counts(values.astype(columns[name].dtype))[:-1])
    sides, compared = list[Row](), list[Row]()
    for name, levels in imputed.items():
        applies = evaluate(model.models[name].where, columns, len(patients))[0]
        lacks = is_missing(columns[name])
        for other, own in described.items():
            among = applies & (columns["dead"] > 0) if other == "cause" else applies
            table = np.array([own.counts(columns[other][among & side]) for side in (~lacks, lacks)])
            p = chi_squared_p(table[:, :-1])
            found = zip(own.names, table.T, strict=True) if other != name else ()
            sides += [(name, other, k, *n, p) for k, n in found if k != MISSING or n.any()]
        observed, counts = levels.counts(columns[name][applies])[:-1], np.array(drawn[name])
        spread = [own(counts, axis=0) for own in (np.min, np.mean, np.median, np.max)]
        p = chi_squared_p(np.array([observed, spread[1]]))
        compared += [(name, *own, p) for own in zip(levels.names, observed, *spread, strict=False)]
    return {
        "with_without": pd.DataFrame(
            sides, columns=["imputed", "variable", "level", "recorded", "missing", "p_value"]
        ),
        "observed_imputed": pd.DataFrame(
            compared,
            columns=["variable", "level", "observed", "least", "mean", "median", "most", "p_value"],
        ),
    }


def chi_squared_p(table: np.ndarray) -> float:
    """Pearson's test of two rows, with Yates's correction for two columns, as R's chisq.test."""
    # Planning imports this module, and should not pay for SciPy.
    from scipy import special

    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.any(axis=1).all():
        return np.nan
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    gaps = np.maximum(np.abs(table - expected) - 0.5 * (table.shape[1] == 2), 0)
    return float(special.chdtrc(table.shape[1] - 1, (gaps**2 / expected).sum()))


def _summary(values: np.ndarray) -> Row:
    if not len(values):
        return (0, *[np.nan] * 5)
    spread = values.std(ddof=1) if len(values) > 1 else np.nan
    return len(values), values.mean(), spread, *centiles(values, [25, 50, 75])


def _at_quartiles(column: pd.Series) -> Banding:
    """Rounded, so that they are nobody's own values."""
    known, digits = column.dropna().to_numpy(float), 4 if column.name == "diagnosis_year" else 2
    quartiles = centiles(known, [25, 50, 75]) if len(known) else np.zeros(1)
    return Banding(bands=tuple({float(f"{value:.{digits}g}") for value in quartiles}))
