"""The rules, from the rows of estimates to every file of a report."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from stagesurv.errors import InputError
from stagesurv.publication.support import withhold
from stagesurv.reporting.document import Figure, Table, walk
from stagesurv.reporting.publication.rules import Rules
from stagesurv.settings.report import Publication, ReportSettings
from stagesurv.settings.schema import parse
from tests.reporting.editions import analysed, made_up_patients, publish
from tests.reporting.formats import assert_formats_agree, web_text

SIZES = {"Localised": 613, "Regional": 407, "Distant": 23, "In situ": 3, None: 58}


def rows_with(**columns):
    usual = {
        "estimator": "pohar_perme",
        "measure": "net_survival",
        "missing_data": "complete_records",
        "scenario": "main",
        "standard": "icss1",
        "stage": "I",
        "time": 5.0,
        **{"estimate": 0.5, "se": 0.01, "lower": 0.4, "upper": 0.6, "note": "", "versus": ""},
        **{"n": 100, "deaths": 50, "at_risk": 50.0, "smallest_age_group": 10},
    }
    return pd.DataFrame(usual | columns)


@pytest.mark.parametrize(
    ("rule", "column", "values", "reason"),
    [
        ({"min_patients": 30}, "n", [30, 29.9], "fewer than 30 patients"),
        ({"hide_counts_below": 5}, "n", [5, 4], "fewer than 5 patients"),
        ({"min_deaths": 3}, "deaths", [3, 0], "fewer than 3 deaths"),
        ({"min_at_risk": 10}, "at_risk", [10, 9], "fewer than 10 patients at risk"),
        ({"min_per_age_group": 3}, "smallest_age_group", [3, 2], "in an age group"),
        ({"max_standard_error": 0.05}, "se", [0.05, 0.051], "a standard error above 5 points"),
    ],
)
def test_each_rule_withholds_just_past_its_limit(rule, column, values, reason):
    kept, hidden = withhold(rows_with(**{column: values}), ["stage"], Rules(**rule)).to_dict(
        "records"
    )
    assert (kept["estimate"], kept["note"]) == (0.5, "")
    assert np.isnan([hidden[name] for name in ("estimate", "se", "lower", "upper")]).all()
    assert hidden["note"].startswith("withheld: ")
    assert hidden["note"].endswith(reason)
    assert not hidden.keys() & {"n", "deaths", "smallest_age_group"}


def test_the_limit_on_standard_errors_spares_measures_in_years():
    rows = rows_with(measure=["life_expectancy", "crude_cancer"], se=0.4)
    shown = withhold(rows, ["stage"], Rules(max_standard_error=0.05))
    assert list(shown["estimate"].notna()) == [True, False]


def test_a_difference_does_not_give_away_a_withheld_reference():
    rows = rows_with(
        measure=["net_survival", "net_survival", "net_survival_difference"],
        stage=["I", "II", "II"],
        versus=["", "", "stage = I"],
        n=[8, 100, 100],
    )
    shown = withhold(rows, ["stage"], Rules(min_patients=10))
    assert list(shown["estimate"].notna()) == [False, True, False]


def test_a_rule_of_ones_own_overrides_the_preset():
    assert Rules.from_config(Publication(preset="nordcan", min_at_risk=0)) == replace(
        Rules.default(), min_patients=30, min_per_age_group=3, min_at_risk=0
    )
    assert Rules.from_config(Publication(preset="none")) == Rules()


def test_a_percentage_for_the_standard_error_is_refused():
    with pytest.raises(InputError, match=r"such as 0\.05"):
        parse(ReportSettings, {"publication": {"max_standard_error": "5"}})


@pytest.fixture(scope="module")
def sparse(tmp_path_factory):
    """Two analyses of the same patients, so that each could give the other's counts away."""
    folder, patients = tmp_path_factory.mktemp("sparse"), made_up_patients(SIZES)
    excluded = {
        "excluded": [{"reason": "no follow-up", "patients": 2}],
        "selected": len(patients) + 2,
    }
    analyses = [
        analysed("by_stage", patients, excluded),
        analysed("by_both", patients, excluded, by=["sex", "stage"], margins=True, times=[1, 5]),
    ]
    rules = {"preset": "nordcan", "counts": "suppressed"}
    return folder / "report", publish(folder, analyses, publication=rules)


def tables_of(document, title):
    return [
        b for b in walk(document.sections) if isinstance(b, Table) and b.title.startswith(title)
    ]


def test_the_formats_carry_the_same_numbers_and_suppressions(sparse):
    compared, withheld = assert_formats_agree(sparse[0])
    assert compared > 300
    assert withheld > 30


def test_every_withheld_cell_says_why(sparse):
    cells = [c for t in tables_of(sparse[1], "") for row in t.rows for c in row.cells]
    hidden = [cell for cell in cells if cell.text == "withheld"]
    assert hidden
    assert all(cell.notes[0].startswith("Withheld: ") for cell in hidden)


def test_no_table_shows_a_small_count_or_the_one_that_covers_it(sparse):
    counts = {
        cell.text
        for table in tables_of(sparse[1], "")
        for row in table.rows
        for column, cell in zip(table.columns, row.cells, strict=False)
        if cell.is_number and not cell.interval and not column.isdigit()
    }
    assert {"1,104", "613", "407"} <= counts
    # 23 Distant patients would give the 3 In situ away, and 1,106 selected the 2 excluded.
    assert not counts & {"1", "2", "3", "4", "1,106"}
    for table in tables_of(sparse[1], "Net survival"):
        rows = [row for row in table.rows if row.cells[0].text.endswith(("Distant", "In situ"))]
        assert {row.cells[1].text for row in rows if "ale" not in row.cells[0].text} == {"withheld"}


def test_withheld_curves_are_neither_drawn_nor_in_any_data_file(sparse):
    folder, document = sparse
    figures = [b for b in walk(document.sections) if isinstance(b, Figure) and "surv" in b.title]
    assert len(figures) == 3
    for figure in figures:
        data = pd.read_csv(folder / f"{figure.path}.csv")
        hidden = data[data["group"].isin(["Distant", "In situ"])]
        assert hidden[["Net survival (%)", "lower", "upper"]].isna().all(axis=None)
        assert set(hidden["note"]) == {"withheld: fewer than 30 patients"}
        assert "fewer than 30 patients" in figure.caption
        wine, blue = (
            c in (folder / f"{figure.path}.svg").read_text() for c in ("#882255", "#0072b2")
        )
        assert (wine, blue) == (False, True)
    estimates = pd.read_csv(folder / "estimates.csv")
    assert estimates.loc[estimates["stage"] == "Distant", "estimate"].isna().all()


def test_curves_are_on_a_monthly_grid_with_rounded_numbers_at_risk(sparse):
    path = "figures/analyses/by_stage/net-survival-pohar-perme.csv"
    data = pd.read_csv(sparse[0] / path, thousands=",", na_values=["–"])
    months = 12 * data["Years since diagnosis"]
    assert np.allclose(months, months.round(), atol=1e-3)
    assert set(data["at_risk"].dropna() % 5) == {0}


def test_no_file_names_a_folder_of_the_machine(sparse):
    folder = sparse[0]
    assert "cases.csv" in web_text(folder)
    for path in (*folder.rglob("*.html"), folder / "provenance.json"):
        assert "private" not in path.read_text(encoding="utf-8")
