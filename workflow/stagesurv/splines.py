"""Restricted cubic splines (Durrleman and Simon 1989), as Stata's rcsgen builds them."""

import numpy as np

from stagesurv.arrays import Floats


def centiles(values: Floats, percentages: Floats | list[float]) -> Floats:
    """Centiles by Stata's definition."""
    return np.asarray(np.percentile(values, percentages, method="averaged_inverted_cdf"))


def centile_knots(values: Floats, df: int) -> Floats:
    """df + 1 knots at equally spaced centiles; fewer where ties make knots coincide."""
    return np.unique(centiles(values, np.linspace(0, 100, df + 1)))


def spline_basis(x: Floats, knots: Floats) -> Floats:
    """One column per degree of freedom; linear beyond the outer knots."""
    return np.column_stack([x, *_restricted_powers(x, knots, 3)])


def spline_slope(x: Floats, knots: Floats) -> Floats:
    """The derivative of `spline_basis` with respect to x."""
    return np.column_stack([np.ones_like(x), *(3 * c for c in _restricted_powers(x, knots, 2))])


def _restricted_powers(x: Floats, knots: Floats, power: int) -> list[Floats]:
    def beyond(knot: float) -> Floats:
        excess = np.maximum(x - knot, 0.0)
        # Multiplying is many times faster than NumPy's general power.
        return excess * excess * excess if power == 3 else excess * excess

    first, last = beyond(knots[0]), beyond(knots[-1])
    shares = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    return [
        beyond(knot) - share * first - (1 - share) * last
        for knot, share in zip(knots[1:-1], shares, strict=True)
    ]
