"""Cancer registry survival reports that stay right when stage or cause of death is missing.

In a notebook, `read` gives a config's patients and life table. Pass them to an estimator such as
`pohar_perme`, or to `impute`; `plot` draws a result, and `analyse` runs a whole config in memory.
`incidence` and `prevalence` take the tumours of one site and a population.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from stagesurv.notebook.configs import analyse, read
    from stagesurv.notebook.estimating import estimate
    from stagesurv.notebook.estimators import (
        cause_specific,
        cox,
        crude_probability,
        ederer2,
        flexible_parametric,
        intervals,
        log_rank,
        observed,
        pohar_perme,
        reference_adjusted,
    )
    from stagesurv.notebook.imputed import impute
    from stagesurv.notebook.plotting import plot
    from stagesurv.notebook.rates import incidence, prevalence
    from stagesurv.pooling.rubin import pool

__all__ = [
    "analyse",
    "cause_specific",
    "cox",
    "crude_probability",
    "ederer2",
    "estimate",
    "flexible_parametric",
    "impute",
    "incidence",
    "intervals",
    "log_rank",
    "observed",
    "plot",
    "pohar_perme",
    "pool",
    "prevalence",
    "read",
    "reference_adjusted",
]
# The module of each public function. Those that are not listed are in _ESTIMATORS_MODULE.
_MODULE_OF = {
    "analyse": "notebook.configs",
    "estimate": "notebook.estimating",
    "impute": "notebook.imputed",
    "incidence": "notebook.rates",
    "plot": "notebook.plotting",
    "pool": "pooling.rubin",
    "prevalence": "notebook.rates",
    "read": "notebook.configs",
}
_ESTIMATORS_MODULE = "notebook.estimators"

if not TYPE_CHECKING:
    # Each function is loaded on first use, as every job imports this package and most need none.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _MODULE_OF.get(name, _ESTIMATORS_MODULE)
        return getattr(import_module(f"{__name__}.{module}"), name)

    def __dir__() -> list[str]:
        return [*__all__, *(name for name in globals() if name.startswith("__"))]
