"""Try to recover small counts from all that a report's folder holds."""

from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, milp

from stagesurv.reporting.document import cells_of
from stagesurv.reporting.publication.ledger import Ledger
from stagesurv.reporting.publication.rows import published_rows
from stagesurv.reporting.publication.rules import Rules
from stagesurv.reporting.published import Published
from stagesurv.reporting.sections.quality import quality
from stagesurv.settings.report import ReportSettings
from tests.reporting.editions import analysed, made_up_patients, publish
from tests.reporting.folders import whole_numbers_in

RULES = Rules.default()
# Patients and deaths. Nobody is censored, so overall survival is one over the other.
REGIONS = {"North": (41, 3), "South": (213, 117), "East": (334, 178), "West": (7, 6)}
OBSERVED = {"estimators": {"pohar_perme": {}, "observed": {}}, "times": [1, 5]}


def patients_of(groups):
    patients = made_up_patients({name: n for name, (n, _) in groups.items()})
    dead = np.concatenate([np.arange(n) < deaths for n, deaths in groups.values()])
    death = np.random.default_rng(1).uniform(0.1, 4.9, len(dead))
    return patients.assign(dead=dead, follow_up=np.where(dead, death, 6.0))


def read_as_range(text):
    """What a printed count says."""
    if text.startswith("<"):
        return 0, int(text[1:]) - 1
    value = int(text.replace(",", ""))
    return max(value - 2, 10), value + 2


def possible(cells, known, cell):
    """The least and the most in a cell, given the ranges of some sums of cells."""
    members, ranges = zip(*known, strict=True)
    matrix = [[own in some for own in cells] for some in members]
    limits = LinearConstraint(np.array(matrix, dtype=float), *np.transpose(ranges))
    target = np.array([own in cell for own in cells], dtype=float)
    ends = (milp(s * target, constraints=limits, integrality=1) for s in (1, -1))
    return tuple(round(abs(end.fun)) for end in ends)


@pytest.fixture(scope="module")
def regions(tmp_path_factory):
    folder, patients = tmp_path_factory.mktemp("regions"), patients_of(REGIONS)
    facts = {"excluded": [{"reason": "no follow-up", "patients": 2}], "selected": 597}
    publish(folder, [analysed("main", patients, facts, **OBSERVED)])
    return folder / "report"


def test_no_file_holds_an_exact_count(regions):
    exact = {"213", "117", "334", "178", "304", "597", "291"}
    found = whole_numbers_in(regions)
    assert {name: own & exact for name, own in found.items() if own & exact} == {}
    for name in ("report.pdf", "report.xlsx"):
        assert {"215", "335", "595"} <= found[name]


def test_overall_survival_gives_no_small_count_away(regions):
    """The reader is granted every rounded count, and the exact ones behind each estimate shown."""
    cells = list(product(REGIONS, ["died", "survived"]))
    true = {(r, "died"): d for r, (_, d) in REGIONS.items()}
    true |= {(r, "survived"): n - d for r, (n, d) in REGIONS.items()}
    rows = pd.read_csv(regions / "estimates.csv").query("estimator == 'observed' and time == 5")
    shown = set(rows.dropna(subset="estimate")["stage"])
    assert shown == {"all", "South", "East"}
    known = []
    for region, fates in product([*REGIONS, "all"], [["died"], ["died", "survived"]]):
        some = [cell for cell in cells if region in (cell[0], "all") and cell[1] in fates]
        count = sum(true[cell] for cell in some)
        known.append(
            (some, (count, count) if region in shown else read_as_range(RULES.rounded(count)))
        )
    for cell in (cell for cell in cells if true[cell] < 5):
        low, high = possible(cells, known, [cell])
        assert high - low >= 3


def test_no_point_of_a_curve_is_a_few_deaths(regions):
    (path,) = (own for own in regions.rglob("*.csv") if "observed" in own.name)
    data = pd.read_csv(path)
    sizes = data["group"].map({name: n for name, (n, _) in REGIONS.items()}).fillna(595)
    deaths = (sizes * (1 - data["Overall survival (%)"] / 100)).round().dropna()
    assert len(deaths) > 100
    assert not deaths.between(1, 4).any()


def test_no_curve_has_a_few_steps_to_count(regions):
    curves = [pd.read_csv(path) for path in regions.rglob("net-survival*.csv")]
    assert curves
    for data in curves:
        assert set(data.dropna(subset="Net survival (%)")["group"]) & set(REGIONS) == {
            "South",
            "East",
        }


def overall_survival(groups, **given):
    results = analysed("main", patients_of(groups), **OBSERVED | given)
    rows = published_rows(results.tables["estimates"], ["stage"], RULES)
    return rows.query("estimator == 'observed' and time == 5").dropna(subset="estimate")


@pytest.mark.parametrize(
    ("groups", "shown"),
    [
        ({"A": (40, 3), "B": (60, 30), "C": (90, 40)}, {"all", "C"}),
        ({"A": (40, 20), "B": (60, 30), None: (2, 1)}, {"all", "B"}),
        ({"A": (40, 0), "B": (60, 30), "C": (90, 5)}, {"all", "A", "B", "C"}),
        ({"A": (2500, 3), "B": (60, 30)}, {"all", "A", "B"}),
    ],
    ids=["few deaths", "few not recorded", "nothing small", "too many to read"],
)
def test_nor_does_subtracting_it_from_everyones(groups, shown):
    assert set(overall_survival(groups)["stage"]) == shown


def test_nor_does_a_difference():
    groups = {"A": (40, 3), "B": (60, 30), "C": (90, 40)}
    assert set(overall_survival(groups, differences={"stage": "C"})["measure"]) == {"survival"}


def test_nor_does_conditional_survival():
    groups = {"A": (40, 3), "B": (160, 90), "C": (190, 100)}
    rows = overall_survival(groups, conditional=[{"given": 1, "more": 4}])
    assert set(rows.loc[rows["measure"] == "survival_given_1", "stage"]) == {"all", "C"}


def test_overlapping_sites_and_regions_rarely_pin_a_small_count():
    """Colon, rectum and both, by region and sex, with every margin."""
    rng, cells = np.random.default_rng(1), list(product(range(2), range(3), range(2)))
    widths = []
    for _ in range(12):
        true = dict(zip(cells, rng.poisson(rng.choice([1, 3, 15, 80], len(cells))), strict=True))
        known = []
        for margin in product([0, 1, None], [0, 1, 2, None], [0, 1, None]):
            some = [c for c in cells if all(m in (k, None) for m, k in zip(margin, c, strict=True))]
            known.append((some, read_as_range(RULES.rounded(sum(true[c] for c in some)))))
        ranges = [possible(cells, known, [cell]) for cell in cells if 0 < true[cell] < 5]
        widths += [high - low for low, high in ranges]
    assert len(widths) > 40
    assert min(widths) >= 1
    assert np.median(widths) >= 4


@pytest.mark.parametrize("counts", ["rounded", "suppressed"])
def test_zeros_do_not_show_which_hidden_cells_are_one(counts):
    class NoFigures:
        def add(self, *_):
            return []

    results = analysed("main", made_up_patients({"I": 3, "II": 128, "III": 107, None: 2}))
    own = Published(results, ReportSettings(), Rules(hide_counts_below=5, counts=counts))
    tables = quality(own, NoFigures())
    Ledger([own.counts], cells_of(tables), own.rules).fill(cells_of(tables))
    (table,) = (table for table in tables if "Not recorded" in getattr(table, "columns", ()))
    for name in ("I", "Not recorded"):
        column = table.column_cells[table.columns.index(name)]
        assert {cell.text for cell in column} == {"<10" if counts == "rounded" else "withheld"}


@pytest.mark.parametrize(
    ("count", "text"),
    [(0, "<10"), (9, "<10"), (10, "10"), (12, "10"), (13, "15"), (1232.5, "1,235")],
)
def test_rounding(count, text):
    assert RULES.rounded(count) == RULES.rounded(RULES.released(count)) == text
    assert Rules().rounded(count) == f"{int(count + 0.5):,}"


def test_a_share_tells_no_more_than_the_rounded_counts():
    def said(part, whole):
        cell = RULES.count_cell(part, whole)
        shares = RULES.shares([part, whole - part])
        return cell.text, cell.share, RULES.share_cell(part, whole, 1).text, str(shares)

    seen = {}
    for part, whole in combinations_with_replacement(range(60), 2):
        rounded = tuple(RULES.rounded(count) for count in (part, whole - part, whole))
        assert seen.setdefault(rounded, said(part, whole)) == said(part, whole)
    assert RULES.share_cell(3, 4000).text == "<1"
