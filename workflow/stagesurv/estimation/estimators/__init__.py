"""The estimators. To add one, add a module here that sets ESTIMATOR to a subclass of Estimator."""

import importlib
import pkgutil
from functools import cache

from stagesurv.errors import InputError, suggest
from stagesurv.estimation.estimator import Estimator


def estimator_names() -> list[str]:
    """Return the names by which a config can ask for an estimator."""
    return [module.name for module in pkgutil.iter_modules(__path__)]


@cache
def find_estimator(name: str) -> type[Estimator]:
    """Import and return the estimator of this name. Raise InputError if there is none."""
    if name not in estimator_names():
        raise InputError(f"{name!r} is no known estimator. {suggest(name, estimator_names())}")
    return importlib.import_module(f"{__name__}.{name}").ESTIMATOR
