"""The log-likelihood of an excess hazard model with late entry, and its derivatives.

With x(t) a patient's columns, d(t) their slopes in log time, and r the expected rate at exit,

    H(t) = exp(x(t) b),    h(t) = H(t) * d(t) b / t
    log-likelihood = sum(dead * log(r + h(exit)) - H(exit) + H(entry))

Only the total hazard r + h of those who die must be positive.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stagesurv.arrays import Floats, Integers
from stagesurv.cohort.follow_up import Cohort
from stagesurv.estimation.estimators.flexible_parametric.design import Design, Patients

# Small enough for a block's arrays to stay in the processor's cache.
PATIENTS_PER_BLOCK = 4096
ENOUGH_DEATHS = 4096


@dataclass(frozen=True)
class Block:
    """Some patients' columns on the orthogonal basis."""

    # x at each death, then at each other exit, then at each late entry.
    ends: Floats
    exits: int
    # Of the deaths alone.
    slopes: Floats
    times: Floats
    expected_rate: Floats


@dataclass(frozen=True)
class Likelihood:
    value: float
    gradient: Floats
    hessian: Floats


def orthogonal_basis(
    design: Design, cohort: Cohort, patients: Patients, rows: Integers
) -> Floats | None:
    """B such that B'x is orthonormal over the deaths; None if the deaths leave it undetermined.

    Of very many deaths, an even sample serves if it determines B.
    """
    dead = rows[cohort.died[rows]]
    if (stride := len(dead) // ENOUGH_DEATHS) > 1:
        basis = _basis_over(design, cohort, patients, dead[::stride])
        if basis is not None:
            return basis
    return _basis_over(design, cohort, patients, dead)


def _basis_over(
    design: Design, cohort: Cohort, patients: Patients, dead: Integers
) -> Floats | None:
    size = len(design.terms())
    triangle = np.zeros((size, size))
    for part in _parts(dead):
        columns = design.matrix(*_covariates(design, patients, part), cohort.exit[part])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, columns.T]), mode="r"))
    if (np.abs(np.diag(triangle)) <= 1e-8 * np.linalg.norm(triangle, axis=0)).any():
        return None
    return np.linalg.inv(triangle) * np.sqrt(len(dead))


def make_blocks(
    design: Design, basis: Floats, cohort: Cohort, patients: Patients, rows: Integers
) -> list[Block]:
    blocks = []
    for unsorted in _parts(rows):
        died = cohort.died[unsorted]
        dead = unsorted[died]
        part = np.concatenate([dead, unsorted[~died]])
        fixed, varying = _covariates(design, patients, part)
        entry, exit_ = cohort.entry[part], cohort.exit[part]
        late, first = entry > 0, slice(len(dead))
        at_exit = design.matrix(fixed, varying, exit_)
        at_entry = design.matrix(fixed[:, late], varying[:, late], entry[late])
        slopes = design.matrix(fixed[:, first], varying[:, first], exit_[first], slope=True)
        ends = basis.T @ np.hstack([at_exit, at_entry])
        rate = cohort.expected_rate[dead]
        blocks.append(Block(ends, len(part), basis.T @ slopes, exit_[first], rate))
    return blocks


def log_likelihood(blocks: Sequence[Block], coefficients: Floats) -> Likelihood | None:
    """None where the coefficients give a death no positive hazard, or overflow."""
    size = len(coefficients)
    value, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
    with np.errstate(over="ignore", invalid="ignore"):
        for block in blocks:
            dead = slice(len(block.times))
            cumulative = np.exp(coefficients @ block.ends)
            slope = coefficients @ block.slopes
            per_slope = cumulative[dead] / block.times
            total = block.expected_rate + per_slope * slope
            if not (total > 0).all():
                return None
            cumulative[: block.exits] *= -1
            value += np.log(total).sum() + cumulative.sum()

            # A death's log total hazard has the gradient share * x + u * d.
            u = per_slope / total
            share = u * slope
            weight = cumulative
            weight[dead] += share
            gradient += block.ends @ weight + block.slopes @ u
            weight[dead] -= share * share
            mixed = block.ends[:, dead] * (u * (1 - share)) - block.slopes * (u * u / 2)
            half = mixed @ block.slopes.T
            hessian += (block.ends * weight) @ block.ends.T + half + half.T
    finite = np.isfinite(value) and np.isfinite(hessian).all()
    return Likelihood(float(value), gradient, hessian) if finite else None


def _parts(rows: Integers) -> Iterator[Integers]:
    return (rows[at : at + PATIENTS_PER_BLOCK] for at in range(0, len(rows), PATIENTS_PER_BLOCK))


def _covariates(design: Design, patients: Patients, rows: Integers) -> tuple[Floats, Floats]:
    own = {covariate.name: patients[covariate.name][rows] for covariate in design.covariates}
    return design.covariate_columns(own, len(rows))
