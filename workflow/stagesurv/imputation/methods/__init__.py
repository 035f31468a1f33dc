"""To add an imputation method, add a module here that sets METHOD. Its name is the module's."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Values
from stagesurv.errors import InputError, suggest
from stagesurv.imputation.posterior import Posterior
from stagesurv.imputation.shrinkage import (
    CONSTANT_DEPARTURE_SD,
    CONSTANT_SD,
    PRIOR_SD,
    SHRUNK_SD,
    Prior,
)


@dataclass(frozen=True)
class Regression:
    """A design has a row per predictor and a column per patient. Levels are 0, 1, 2, ..."""

    recorded: Floats
    y: Values
    lacking: Floats
    # How many of the last predictors are shrunk.
    shrunk: int = 0
    # Each stratum's patients in the two designs.
    recorded_strata: tuple[slice, ...] = (slice(None),)
    lacking_strata: tuple[slice, ...] = (slice(None),)

    def prior(self, predictors: Integers, shape: Floats | None = None) -> Prior:
        """For parameters that multiply these rows of the design, of which 0 is the constant."""
        is_shrunk = predictors >= len(self.recorded) - self.shrunk
        return Prior(
            shape=np.eye(len(predictors)) if shape is None else shape,
            sd=np.select([predictors == 0, is_shrunk], [CONSTANT_SD, SHRUNK_SD], PRIOR_SD),
            departure_sd=np.where(predictors == 0, CONSTANT_DEPARTURE_SD, SHRUNK_SD),
        )

    def each_recorded(self) -> list[tuple[Floats, Values]]:
        return [(self.recorded[:, own], self.y[own]) for own in self.recorded_strata]

    def each_lacking(self, parameters: Floats) -> list[tuple[Floats, Floats]]:
        """Each stratum's parameters with its design."""
        strata = zip(parameters, self.lacking_strata, strict=True)
        return [(at, self.lacking[:, own]) for at, own in strata]


@dataclass(frozen=True)
class Method:
    # From a regression and, if there is one, the last iteration's posterior.
    fit: Callable[[Regression, Posterior | None], Posterior]
    # Draws the parameters. Returns numbers, or each level's chances, for the patients who lack it.
    draw: Callable[[Regression, Posterior, np.random.Generator], Floats]
    for_levels: bool
    most_levels: int = 50


@cache
def find_method(name: str) -> Method:
    return importlib.import_module(f"{__name__}.{name}").METHOD


def choose_method(asked: str | None, column: pd.Series, where: str) -> str:
    has_levels = isinstance(column.dtype, pd.CategoricalDtype)
    levels = column.nunique() if has_levels else 0
    if asked is None and not has_levels:
        return "pmm"
    if asked is None:
        asked = "logistic" if levels <= 2 else "ordinal" if column.cat.ordered else "multinomial"
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    if asked not in names:
        raise InputError(f"{where}: {asked!r} is no method. {suggest(asked, names)}")
    method = find_method(asked)
    if method.for_levels != has_levels:
        fitting = [name for name in names if find_method(name).for_levels == has_levels]
        kind = "has levels" if has_levels else "is a number"
        raise InputError(f"{where}: {column.name} {kind}. {suggest('', fitting)}")
    if levels > method.most_levels:
        raise InputError(
            f"{where}: {column.name} has {levels} levels, and {asked} takes {method.most_levels}. "
            "Group them, or choose another method."
        )
    return asked
