"""Remove a recorded variable by year of diagnosis and level, as Stannard et al. (2022) did."""

from typing import Any

import numpy as np
import pandas as pd

from stagesurv.errors import InputError
from stagesurv.estimation.checks import levels_of
from stagesurv.reading.codes import match_level
from stagesurv.settings.sensitivity import Removal


def remove_by_year(
    patients: pd.DataFrame, settings: Removal, rng: np.random.Generator, where: str
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The patients with some values made missing, and the count for the cohort flow."""
    variable, where = settings.variable, f"{where}.remove"
    levels = levels_of(patients, variable, where)
    column, year = patients[variable], patients["diagnosis_year"].to_numpy()
    probability = np.zeros(len(patients))
    covered: set[int] = set()
    for span in settings.years:
        years = range(span.from_, span.to + 1)
        if not years or covered.intersection(years):
            raise InputError(
                f"{where}.years: {span.from_} to {span.to} is empty or overlaps another "
                "entry. Give each year once, with `from` before `to`."
            )
        covered.update(years)
        share = np.interp(year, [years[0], years[-1]], [span.share[0], span.share[-1]])
        for level, extra in span.by_level.items():
            share += extra * (column == match_level(levels, level, where)).to_numpy()
        probability = np.where((year >= years[0]) & (year <= years[-1]), share, probability)
    removed = (rng.random(len(patients)) < probability) & column.notna().to_numpy()
    count = {
        "reason": f"{variable} removed on purpose, for a study",
        "patients": int(removed.sum()),
    }
    return patients.assign(**{variable: column.mask(removed)}), count
