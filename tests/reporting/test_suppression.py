"""Hidden counts are audited by linear programming, which the code under test does not use."""

import numpy as np
import pytest
from scipy.optimize import linprog

from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.publication.suppression import releasable


def cross_table(cells):
    """The cells of a table with its margins, named by row and column, and their sums."""
    cells = np.asarray(cells)
    rows, columns = (list(map(str, range(size))) for size in cells.shape)
    full = np.pad(cells, (0, 1))
    full[-1], full[:, -1] = full.sum(axis=0), full.sum(axis=1)
    full[-1, -1] = cells.sum()
    values = {
        f"{r},{c}": int(full[i, j])
        for i, r in enumerate([*rows, "all"])
        for j, c in enumerate([*columns, "all"])
    }
    sums = [(f"{r},all", [f"{r},{c}" for c in columns]) for r in [*rows, "all"]]
    sums += [(f"all,{c}", [f"{r},{c}" for r in rows]) for c in [*columns, "all"]]
    return values, sums


def hidden_in(values, sums, least=5):
    wanted = sorted(values, key=values.get, reverse=True)
    return set(values) - releasable(values, sums, wanted, least)


def possible_range(values, sums, hidden, name):
    """What a reader can deduce about a hidden count from the shown ones and the sums."""
    names = list(values)
    matrix = [[parts.count(n) - (n == total) for n in names] for total, parts in sums]
    bounds = [(0, None) if n in hidden else (values[n], values[n]) for n in names]
    target = np.array([n == name for n in names], dtype=float)
    ends = [linprog(s * target, A_eq=matrix, b_eq=[0] * len(sums), bounds=bounds) for s in (1, -1)]
    return ends[0].fun, -ends[1].fun if ends[1].success else np.inf


def test_nothing_is_hidden_without_a_small_count():
    assert hidden_in(*cross_table([[5, 0], [70, 30]])) == set()


def test_a_small_count_takes_the_smallest_rectangle_with_it():
    hidden = hidden_in(*cross_table([[2, 20, 300], [10, 30, 400], [100, 200, 500]]))
    assert hidden == {"0,0", "0,1", "1,0", "1,1"}


def test_a_zero_cannot_serve_as_cover():
    values, sums = {"all": 43, "a": 3, "b": 0, "c": 40}, [("all", ["a", "b", "c"])]
    assert hidden_in(values, sums) == {"a", "c"}


def test_two_counts_of_one_do_not_cover_each_other():
    values = {"all": 142, "a": 1, "b": 1, "c": 40, "d": 100}
    assert hidden_in(values, [("all", ["a", "b", "c", "d"])]) == {"a", "b", "c"}


def test_a_small_count_that_no_table_shows_is_protected_too():
    values, sums = {"patients": 200, "dead": 198, "alive": 2}, [("patients", ["dead", "alive"])]
    assert releasable(values, sums, ["patients", "dead"], 5) == {"patients"}


@pytest.mark.parametrize("seed", range(12))
def test_no_small_count_can_be_worked_out(seed):
    rng = np.random.default_rng(seed)
    cells = rng.choice([0, 1, 2, 4, 9, 30, 200], rng.integers(2, 6, 2), p=[0.1] * 4 + [0.2] * 3)
    cells[0, 0] = 3
    values, sums = cross_table(cells)
    hidden = hidden_in(values, sums)
    small = {name for name, value in values.items() if 0 < value < 5}
    assert small <= hidden
    for name in small:
        low, high = possible_range(values, sums, hidden, name)
        assert high - low >= 1 - 1e-6


def test_shares_hide_a_small_count_and_its_smallest_neighbour():
    shares = Rules(hide_counts_below=5, counts="suppressed").shares([60, 2, 0, 8, 30])
    np.testing.assert_array_equal(shares, [60, np.nan, 0, np.nan, 30])


@pytest.mark.parametrize(
    ("count", "text"), [(0, "0"), (0.3, "<5"), (4, "<5"), (7, "5"), (8, "10"), (1232.5, "1,235")]
)
def test_rounding(count, text):
    assert Rules(hide_counts_below=5, counts="suppressed").rounded(count) == text
