"""`stagesurv check`: the data summary and the warnings."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

from stagesurv.commands.crude_survival import kaplan_meier
from stagesurv.commands.run_warnings import formula_warnings, warning_lines
from stagesurv.messages import Finding
from stagesurv.messages.analysis import UNKNOWN_LEVEL_NOT_IMPUTED
from stagesurv.messages.commands import LABELS_LOOK_LIKE_FORMULAS, NO_FONT_FOR_LABELS


def plain_analysis(config):
    del config["annual_report"]
    config["analyses"] = {"survival": {"for_each": {"variable": "site"}, "times": [1]}}


def test_the_data_summary_gives_the_figures_of_the_files(desk):
    desk.draft()
    desk.edit(plain_analysis)
    status, output = desk.command("check")
    cases = desk.cases
    dead = desk.dead
    first, last = (f"{day:%Y-%m-%d}" for day in cases.diagnosis_date.agg(["min", "max"]))
    assert f"diagnosed {first} to {last}" in output
    assert (
        f"age {desk.age.min():.1f} to {desk.age.max():.1f} years, median {desk.age.median():.1f}"
        in output
    )
    assert f"to {desk.days.max() / 365.241:.2f} years" in output
    assert f"dead {dead.sum()} ({dead.mean():.0%}), coded 'Dead'" in output
    assert f"cause of death cancer {(cases.cause[dead] == 'Cancer').mean():.0%}" in output
    assert f"missing {(cases.stage == 'Unknown').mean():.0%}" in output
    assert "ages 0 to 109, years 2005 to 2017" in output
    lung = cases.site == "Lung"
    crude = 100 * KaplanMeierFitter().fit(desk.days[lung], dead[lung]).predict([365, 1826])
    assert f"Lung {lung.sum()} {crude[365]:.1f} {crude[1826]:.1f}" in output
    assert (status, desk.lines[-1]) == (0, "No problems found.")


def test_crude_survival_is_not_given_past_the_last_patient():
    years = np.array([0.5, 0.5, 2.0, 3.0])
    dead = np.array([True, False, False, False])
    np.testing.assert_allclose(kaplan_meier(years, dead), [0.75, np.nan])
    np.testing.assert_allclose(kaplan_meier(years, np.ones(4, bool)), [0.5, 0])


def test_exclusions_and_all_the_rest_are_shown(desk):
    desk.draft()

    def change(config):
        plain_analysis(config)
        config["registry"]["rules"]["age"] = {"to": 79}
        config["registry"]["variables"]["site"] = {"recode": {"Bowel": ["Colon"]}, "other": "Rest"}

    desk.edit(change)
    output = desk.command("check")[1]
    assert f"excluded {(desk.age >= 80).sum()} outside the ages to 79" in output
    assert "'Lung' (" in output.partition("all the rest")[2]


@pytest.mark.slow
def test_many_analyses_fit_on_a_screen(desk):
    desk.draft(site=desk.cases.index % 22)
    for_each = {"variable": "site", "window": {"from": 2010, "to": 2017, "years": 1}}
    desk.edit(plain_analysis)
    desk.edit(lambda config: config.update(analyses={"trend": {"for_each": for_each}}))
    assert "trend 176 analyses of" in desk.command("check")[1]
    assert len(desk.lines) <= 50
    assert max(map(len, desk.lines)) <= 100


def test_a_total_with_its_count_under_sex_is_called_a_total(desk):
    desk.draft()
    with (desk.path / "cases.csv").open("a") as file:
        row = {"id": "Total", "sex": "600"}
        file.write(",".join(row.get(name, "") for name in desk.cases) + "\n")
    assert "looks like a total" in desk.command("check")[1]


@pytest.mark.slow
def test_marks_that_are_left_are_named(desk):
    desk.draft(dead=0, died_other=0)
    lines = enumerate(desk.text.splitlines(), start=1)
    number = next(number for number, line in lines if "status: status" in line)
    output = desk.command("check")[1]
    assert f"marked CHECK on line {number}." in output
    assert "No problems" not in output


@pytest.fixture
def warned(desk):
    """A desk whose config has one warning: it lists Unknown as a stage, and asks to impute."""
    desk.draft(desk.cases[["sex", "birth_date", "diagnosis_date", "exit_date", "status", "stage"]])
    stage = {"levels": ["Localised", "Regional", "Distant", "Unknown"]}
    desk.edit(lambda config: config["registry"]["variables"].update(stage=stage))
    return desk


def test_a_stage_for_unknown_is_warned_of_with_or_without_imputation(warned):
    assert [warning.code for warning in warned.plan().warnings] == ["level_is_no_stage"]
    warned.edit(lambda config: config["analyses"]["survival"].pop("imputation"))
    assert [warning.code for warning in warned.plan().warnings] == ["level_is_no_stage"]


def test_another_level_for_unknown_is_warned_of_if_it_was_to_be_imputed(warned):
    def rename(config):
        variables = config["registry"]["variables"]
        variables["spread"] = variables.pop("stage") | {"column": "stage"}
        config["analyses"]["survival"]["by"] = ["spread"]

    warned.edit(rename)
    assert [warning.code for warning in warned.plan().warnings] == [UNKNOWN_LEVEL_NOT_IMPUTED.code]
    warned.edit(lambda config: config["analyses"]["survival"].pop("imputation"))
    assert "No problems found" in warned.command("check")[1]


@pytest.mark.slow
def test_a_better_column_and_years_without_stage_are_warned_of(desk):
    cases = desk.cases
    desk.draft(
        treated=cases.diagnosis_date + (cases.exit_date - cases.diagnosis_date) / 2,
        edition7=cases.stage.where(cases.diagnosis_date.dt.year > 2006),
    )

    def change(config):
        plain_analysis(config)
        config["registry"]["columns"]["exit_date"] = "treated"
        config["registry"]["variables"]["stage"]["column"] = "edition7"

    desk.edit(change)
    output = desk.command("check")[1]
    assert "registry.columns.exit_date: The values of 'exit_date'" in output
    assert "crude survival at 5 years is" in output
    assert "No patient diagnosed in 2005, 2006 has a stage" in output


def test_a_check_ends_with_its_warnings_and_succeeds(warned):
    (warning,) = warned.plan().warnings
    status, output = warned.command("check")
    assert output.endswith(f"1 warning: - {warning}")
    assert status == 0
    assert "No problems" not in output


@pytest.mark.parametrize("command", [["check"], ["run", "-n"], ["validate", "-n"]])
def test_strict_makes_a_warning_fail(warned, command):
    (warning,) = warned.plan().warnings
    status, output = warned.command(*command, "--strict")
    assert status == 1
    assert str(warning.message) in output.partition("Error: --strict")[2]


@pytest.mark.parametrize("options", [["-n"], ["--", "--dag"]])
@pytest.mark.parametrize(
    ("label", "message_type"),
    [("=A1", LABELS_LOOK_LIKE_FORMULAS), ("a\U000e0fff", NO_FONT_FOR_LABELS)],
)
def test_strict_refuses_a_label_even_if_no_job_is_run(desk, options, label, message_type):
    desk.draft(without=["topography"], site=desk.cases.site.cat.rename_categories({"Lung": label}))
    desk.edit(lambda config: config.pop("annual_report"))
    desk.edit(lambda config: config.update(analyses={"all": {"by": ["site"], "times": [1]}}))
    assert not desk.plan().warnings
    status, output = desk.command("run", "--strict", *options)
    assert status == 1
    assert str(message_type()) in output.partition("Error: --strict")[2]


def listed_text(warnings):
    return " ".join(" ".join(warning_lines(warnings)).split())


def test_a_warning_is_listed_with_its_place_hint_and_detail():
    message = LABELS_LOOK_LIKE_FORMULAS()
    text = listed_text([Finding("analyses.survival", message, "See row 7.")])
    assert text == f"1 warning: - analyses.survival: {message} {message.hint()} [See row 7.]"


def test_alike_warnings_are_merged():
    message = LABELS_LOOK_LIKE_FORMULAS()
    alike = [Finding(f"analyses.a{number}", message) for number in range(50)]
    places = "analyses.a0; analyses.a1; analyses.a2 (and 47 more)"
    assert listed_text(alike) == f"1 warning: - {places}: {message} {message.hint()}"


@pytest.mark.parametrize(("variables", "shown"), [(["stage"], 3), (["stage", "grade"], 6)])
def test_of_many_warnings_with_the_same_hint_three_are_shown(variables, shown):
    lines = warning_lines(
        [
            Finding("a", UNKNOWN_LEVEL_NOT_IMPUTED(levels=f"X{number}", name=variable))
            for number in range(50)
            for variable in variables
        ]
    )
    assert sum(line.startswith("- ") for line in lines) == shown
    assert "47 more" in lines[-1]


def test_a_label_that_a_spreadsheet_would_run_is_warned_of(desk):
    desk.draft(without=["topography"], site=desk.cases.site.cat.rename_categories({"Lung": "=A1"}))
    desk.edit(lambda config: config.pop("annual_report"))
    desk.edit(lambda config: config.update(analyses={"all": {"by": ["site"], "times": [1]}}))
    (warning,) = formula_warnings(desk.plan())
    assert warning.message.is_a(LABELS_LOOK_LIKE_FORMULAS)
    assert (warning.place, warning.detail) == ("registry.variables.site", "They are '=A1'.")
