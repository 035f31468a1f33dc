"""An analysis's imputations, each from a random stream of its own."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from stagesurv.analysis.gathering.sources import joined
from stagesurv.analysis.plan import Shifts, Source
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


def impute_site(
    site: pd.DataFrame,
    modelled: Mapping[Source, pd.DataFrame],
    specifications: Mapping[str, Specification],
    seed: int,
    numbers: Sequence[int],
    shifts: Shifts | None = None,
    fitted: Mapping[str, Fitted] | None = None,
) -> Iterator[Imputation]:
    """A member's streams have the member's name, so a group draws what the member's unit draws."""
    drawn = [
        impute(
            frame, specifications[name], (seed, own.stem), numbers, shifts, (fitted or {}).get(name)
        )
        for own, frame in modelled.items()
        for name in [own.name]
    ]
    for parts in zip(*drawn, strict=True):
        yield joined(list(zip(modelled.values(), parts, strict=True)), site)
