import numpy as np
import pytest
from lifelines import KaplanMeierFitter

from stagesurv.analysis import planning_analysis
from stagesurv.commands.crude_survival import kaplan_meier
from stagesurv.commands.doubts import doubt_lines
from stagesurv.errors import Doubt


def plain_analysis(config):
    del config["annual_report"]
    config["analyses"] = {"survival": {"for_each": {"variable": "site"}, "times": [1]}}


def test_the_portrait_gives_the_files_own_figures(desk):
    desk.draft()
    desk.edit(plain_analysis)
    status, said = desk.command("check")
    cases, dead = desk.cases, desk.dead
    first, last = (f"{own:%Y-%m-%d}" for own in cases.diagnosis_date.agg(["min", "max"]))
    assert f"diagnosed {first} to {last}" in said
    assert (
        f"age {desk.age.min():.1f} to {desk.age.max():.1f} years, median {desk.age.median():.1f}"
        in said
    )
    assert f"to {desk.days.max() / 365.241:.2f} years" in said
    assert f"dead {dead.sum()} ({dead.mean():.0%}), coded 'Dead'" in said
    assert f"cause of death cancer {(cases.cause[dead] == 'Cancer').mean():.0%}" in said
    assert f"missing {(cases.stage == 'Unknown').mean():.0%}" in said
    assert "ages 0 to 109, years 2005 to 2017" in said
    lung = cases.site == "Lung"
    crude = 100 * KaplanMeierFitter().fit(desk.days[lung], dead[lung]).predict([365, 1826])
    assert f"Lung {lung.sum()} {crude[365]:.1f} {crude[1826]:.1f}" in said
    assert (status, desk.lines[-1]) == (0, "No problems found.")


def test_crude_survival_is_not_given_past_the_last_patient():
    years, dead = np.array([0.5, 0.5, 2.0, 3.0]), np.array([True, False, False, False])
    np.testing.assert_allclose(kaplan_meier(years, dead), [0.75, np.nan])
    np.testing.assert_allclose(kaplan_meier(years, np.ones(4, bool)), [0.5, 0])


def test_exclusions_and_all_the_rest_are_shown(desk):
    desk.draft()

    def change(config):
        plain_analysis(config)
        config["registry"]["rules"]["age"] = {"to": 79}
        config["registry"]["variables"]["site"] = {"recode": {"Bowel": ["Colon"]}, "other": "Rest"}

    desk.edit(change)
    said = desk.command("check")[1]
    assert f"excluded {(desk.age >= 80).sum()} outside the ages to 79" in said
    assert "'Lung' (" in said.partition("all the rest")[2]


def test_many_analyses_fit_on_a_screen(desk):
    desk.draft(site=desk.cases.index % 22)
    each = {"variable": "site", "window": {"from": 2010, "to": 2017, "years": 1}}
    desk.edit(plain_analysis)
    desk.edit(lambda config: config.update(analyses={"trend": {"for_each": each}}))
    assert "trend 176 analyses of" in desk.command("check")[1]
    assert len(desk.lines) <= 50
    assert max(map(len, desk.lines)) <= 100


def test_a_total_with_its_count_under_sex_is_called_a_total(desk):
    desk.draft()
    with (desk.path / "cases.csv").open("a") as file:
        row = {"id": "Total", "sex": "600"}
        file.write(",".join(row.get(name, "") for name in desk.cases) + "\n")
    assert "looks like a total" in desk.command("check")[1]


def test_marks_that_are_left_are_named(desk):
    desk.draft(status=desk.dead.astype(int))
    number = next(k for k, own in enumerate(desk.text.splitlines(), 1) if "status: {" in own)
    assert f"marked CHECK on line {number}." in desk.command("check")[1]


@pytest.fixture
def doubted(desk, monkeypatch):
    doubt = Doubt("analyses.survival", "It looks odd.", "Look again.", "See row 7.")
    monkeypatch.setattr(planning_analysis, "analysis_doubts", lambda *_, **__: [doubt])
    desk.draft()
    desk.edit(plain_analysis)
    return desk


def test_a_doubt_is_one_warning_with_its_cure(doubted):
    status, said = doubted.command("check")
    assert said.endswith("1 warning: - analyses.survival: It looks odd. Look again. [See row 7.]")
    assert status == 0
    assert "No problems" not in said


@pytest.mark.parametrize("command", [["check"], ["run", "-n"], ["validate", "-n"]])
def test_strict_makes_a_doubt_fail(doubted, command):
    status, said = doubted.command(*command, "--strict")
    assert status == 1
    assert "It looks odd." in said.partition("Error: --strict")[2]


def test_alike_doubts_are_merged_and_many_summarised():
    alike = [Doubt(f"analyses.a{k}", "Too few.", "Join them.") for k in range(50)]
    assert doubt_lines(alike) == [
        "1 warning:",
        "- analyses.a0; analyses.a1; analyses.a2 (and 47 more): Too few. Join them.",
    ]
    lines = doubt_lines([Doubt("a", f"Site {k} has too few.", "Join them.") for k in range(50)])
    assert len(lines) == 5
    assert "47 more" in lines[-1]


def test_a_level_for_unknown_is_a_doubt_if_it_was_to_be_imputed(desk):
    desk.draft(desk.cases[["sex", "birth_date", "diagnosis_date", "exit_date", "status", "stage"]])
    stage = {"levels": ["Localised", "Regional", "Distant", "Unknown"]}
    desk.edit(lambda config: config["registry"]["variables"].update(stage=stage))
    assert "'Unknown' is listed as a level, so its patients are not" in desk.command("check")[1]
    desk.edit(lambda config: config["analyses"]["survival"].pop("imputation"))
    assert "No problems found" in desk.command("check")[1]
