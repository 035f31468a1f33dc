"""The scales on which estimates are pooled and their intervals are made."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats, Mask


@dataclass(frozen=True)
class Scale:
    """A transformation with its inverse and its slope, valid strictly between `low` and `high`."""

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    low: float
    high: float


SCALES = {
    "identity": Scale(lambda s: s, lambda q: q, np.ones_like, -np.inf, np.inf),
    "log": Scale(np.log, np.exp, lambda s: 1 / s, 0.0, np.inf),
    "cloglog": Scale(
        lambda s: np.log(-np.log(s)),
        lambda q: np.exp(-np.exp(q)),
        lambda s: 1 / (s * np.log(s)),
        0.0,
        1.0,
    ),
    "cloglog_complement": Scale(
        lambda s: np.log(-np.log1p(-s)),
        lambda q: -np.expm1(-np.exp(q)),
        lambda s: -1 / ((1 - s) * np.log1p(-s)),
        0.0,
        1.0,
    ),
}

# An estimate within this many standard errors of a scale's end is "near" it.
NEAR = 2.0


@dataclass(frozen=True)
class Choice:
    """How one curve is pooled. With `complement`, the scale applies to 1 - estimate."""

    scale: str
    complement: bool = False
    # The range that the measure cannot leave; intervals are cut to it, estimates never are.
    limits: tuple[float, float] = (-np.inf, np.inf)
    # Times at which the scale would give a meaningless interval, so the identity scale is used.
    unfit: Mask | bool = False


def choose_scale(measure: str, asked: str, estimates: Floats, variances: Floats) -> Choice:
    """The config's scale for survival and incidence; other measures have one that suits them."""
    kind = measure.partition("_given_")[0].removeprefix("cumulative_")
    if "hazard_ratio" in kind:
        return Choice("log")
    margin = NEAR * np.sqrt(variances)
    if kind in ("net_survival", "stage_standardised_survival"):
        # Net survival can pass 1, so a scale that ends there cannot describe it near there.
        near_one = np.logical_or.reduce(estimates + margin >= 1)
        scale = asked if asked != "auto" else "log" if near_one.any() else "cloglog"
        return Choice(scale, limits=(0.0, np.inf), unfit=near_one & (SCALES[scale].high == 1))
    if kind == "survival" or kind.startswith("incidence_"):
        scale = "cloglog" if asked == "auto" else asked
        # Reference-adjusted survival can pass 1, as net survival does.
        highest = np.inf if (estimates > 1 + 1e-9).any() else 1.0
        return Choice(scale, complement=kind != "survival", limits=(0.0, highest))
    if kind == "excess_hazard" and asked != "identity" and not (estimates <= margin).any():
        return Choice("log")
    return Choice("identity")
