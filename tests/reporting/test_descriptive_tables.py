import re

import pytest

from stagesurv.reporting.published import Published
from stagesurv.reporting.sections.descriptions import descriptions
from stagesurv.settings.report import ReportSettings
from stagesurv.settings.schema import parse
from tests.reporting.editions import analysed, made_up_patients

PATIENTS = made_up_patients({"I": 203, "II": 151, "III": 4, None: 62})


@pytest.fixture(scope="module")
def results():
    return analysed("one", PATIENTS, times=[5], imputation={"m": 3}, describe={"columns": ["sex"]})


def tables(results, **publication):
    """Each table's rows by their first cell. Of two with one name, the later has a star."""
    found = []
    for table in descriptions(
        Published(results, parse(ReportSettings, {"publication": publication}))
    ):
        found.append({})
        for name, *cells in (row.cells for row in table.rows):
            shown = [f"{own.text} {own.detail}".strip() for own in cells]
            found[-1][name.text + "*" * (name.text in found[-1])] = shown
    return found


def test_without_rules_the_tables_are_the_papers(results):
    counts, ages, sides, imputed = tables(results, preset="none")
    assert counts["Patients"][-1] == "420 (100%)"
    assert (counts["I"][-1], counts["Not recorded"][-1]) == ("203 (57%)", "62 (15%)")
    own = PATIENTS.query("stage == 'II' and sex == 'Female'").age
    assert ages["II"][0].startswith(f"{own.median():.1f} (")
    assert ages["II*"][0] == f"{own.mean():.1f} ({own.std():.1f})"
    assert sides["Women"][1].startswith(
        f"{(PATIENTS.sex[PATIENTS.stage.isna()] == 'Female').sum()} "
    )
    assert imputed["III"][0] == "4 (1%)" and re.fullmatch(r"<?0\.\d+", imputed["I"][-1])


def test_counts_are_rounded_and_nothing_rests_on_a_few_patients(results):
    counts, ages, _, imputed = tables(results)
    assert (counts["I"][-1], counts["III"]) == ("205 (57%)", ["<10"] * 3)
    assert ages["III"] == ages["III*"] == ["withheld"] * 3 != ages["II"]
    assert imputed["III"][0] == "<10" and imputed["I"][-1] == "withheld"


def test_beside_exact_counts_a_small_one_takes_its_neighbours_with_it(results):
    counts, ages, _, imputed = tables(results, counts="suppressed")
    assert counts["I"] == ages["All patients"] == ["withheld"] * 3
    assert set(imputed["II"][:-1]) == {"withheld"} and counts["Patients"][-1] == "420 (100%)"


def test_percentages_of_rows():
    asked = {"columns": ["stage"], "percentages": "rows"}
    counts = tables(analysed("one", PATIENTS, describe=asked), preset="none")[0]
    assert counts["Patients"][0] == "203 (48%)" and counts["Women"][-1].endswith("(100%)")
