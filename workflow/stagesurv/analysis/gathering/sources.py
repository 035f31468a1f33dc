"""One imputation for a site, which all its periods and views use, and so do groups that hold it."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from stagesurv.analysis.plan import Source
from stagesurv.arrays import Integers, Mask
from stagesurv.cohort.window import select_window
from stagesurv.columns import SITE_ROW, WORKING_COLUMNS
from stagesurv.imputation.imputation import Imputation
from stagesurv.settings.gathering import AGE_GROUP

# From a unit's name to its patients.
Cohorts = Callable[[str], pd.DataFrame]
# Years with fewer patients together are not told apart from the others.
LEAST_UNRECORDED = 20


def recorded_years(years: pd.Series, recorded: Mask, least: float) -> tuple[int, int] | None:
    """The run of years in which values are most clearly recorded for over the `least` share."""
    first, place = int(years.min()), (years - years.min()).to_numpy()
    patients = np.append(0, np.cumsum(np.bincount(place)))
    surplus = np.append(0.0, np.cumsum(np.bincount(place, recorded - least)))
    gains = np.triu(surplus[None, :] - surplus[:, None])
    if gains.max() <= 0:
        return None
    start, stop = map(int, np.unravel_index(gains.argmax(), gains.shape))
    start *= int(patients[start] >= LEAST_UNRECORDED)
    stop = stop if patients[-1] - patients[stop] >= LEAST_UNRECORDED else len(patients) - 1
    return first + start, first + stop - 1


def modelled(source: Source, cohorts: Cohorts) -> pd.DataFrame:
    """The patients whom a source's model is fitted to, and imputes."""
    patients = cohorts(source.unit)
    own = patients["diagnosis_year"].between(*source.years).to_numpy()
    return select_window(patients[own & ~covered(patients, source.without, cohorts)], None)


def covered(patients: pd.DataFrame, sources: Iterable[Source], cohorts: Cohorts) -> Mask:
    found = np.zeros(len(patients), dtype=bool)
    for source in sources:
        found |= places_in(modelled(source, cohorts), patients) >= 0
    return found


def placed(unit: str, sources: Sequence[Source], cohorts: Cohorts) -> Iterator[pd.DataFrame]:
    """Each source's patients, with their rows in the unit; -1 if it has none for them to fill."""
    patients = cohorts(unit)
    taken = np.zeros(len(patients) + 1, dtype=bool)
    for source in sources:
        own = modelled(source, cohorts)
        rows = places_in(patients, own)
        rows[taken[rows]] = -1
        taken[rows] = True
        yield own.assign(**{SITE_ROW: rows})


def places_in(whole: pd.DataFrame, some: pd.DataFrame) -> Integers:
    """By content, as each cohort has an order and levels of its own; -1 for those not there."""
    columns = sorted(set(whole) & set(some) - {AGE_GROUP, *WORKING_COLUMNS})

    def keys(frame: pd.DataFrame) -> pd.Index:
        content = pd.util.hash_pandas_object(frame[columns], index=False)
        return pd.Index(content + content.groupby(content.to_numpy()).cumcount().astype(np.uint64))

    return np.asarray(keys(whole).get_indexer(keys(some)))


def joined(parts: Sequence[tuple[pd.DataFrame, Imputation]], site: pd.DataFrame) -> Imputation:
    """The sources' imputations as one of the `site`, in its rows and its codes."""
    cells: dict[str, list[tuple[Integers, np.ndarray]]] = {}
    for frame, imputation in parts:
        for name, (rows, values) in imputation.values.items():
            rows = frame[SITE_ROW].to_numpy()[rows]
            if isinstance(site[name].dtype, pd.CategoricalDtype):
                values = site[name].cat.categories.get_indexer(frame[name].cat.categories)[values]
            cells.setdefault(name, []).append((rows[rows >= 0], values[rows >= 0]))
    whole = {
        name: (np.concatenate([rows for rows, _ in own]), np.concatenate([v for _, v in own]))
        for name, own in cells.items()
    }
    # The last is the unit's own model, if it has one: the others' diagnostics are their units'.
    return Imputation(whole, parts[-1][1].steps, parts[-1][1].notes)
