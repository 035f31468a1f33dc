"""An analysis's imputations, each from a random stream of its own."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from stagesurv.analysis.plan import Shifts
from stagesurv.imputation.imputation import Imputation
from stagesurv.imputation.imputer import Fitted, Imputer, fit
from stagesurv.imputation.specification import Specification
from stagesurv.randomness import random_stream

# The seed, and then what the draws are for: for an analysis, its name.
Stream = tuple[Any, ...]


def impute(
    patients: pd.DataFrame,
    specification: Specification,
    stream: Stream,
    numbers: Iterable[int],
    shifts: Shifts | None = None,
    fitted: Fitted | None = None,
) -> Iterator[Imputation]:
    imputer = Imputer(patients, specification, fitted or fit(patients, specification))
    for number in numbers:
        yield imputer.draw(random_stream(*stream, number), shifts)
