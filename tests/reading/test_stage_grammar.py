"""The grammar of stage, and how the reader uses it."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.errors import InputError
from stagesurv.estimation.checks import check_estimation
from stagesurv.reading.checks.levels import LevelOrigins, check_levels
from stagesurv.reading.code_warnings import check_reported_stage
from stagesurv.reading.stages import stage_of, stage_variable, tnm_category
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.registry import Variable

ROMAN = ["I", "II", "III", "IV"]
SPELLINGS = {
    "0": ["0", "0is", "Stage 0a"],
    "I": ["1", "1.0", "1a", "Stage 1", "stage_1", "c1", "IS", "INOS", "IB2"],
    "II": ["2b", "pIIB", "Stade II", "II期", "Стадия II", "2. Stadium", "3 = Stage II", "IIBE"],
    "III": ["ypIIIA", "Ⅲ", "ІІІА", "IIIб", "Evre 3", "IIIA1(i)", "UICC-Stadium III"],
    "IV": ["StageIV", "Estádio IV", "FIGO IVB", "4S"],
    "C": ["Dukes' C1", "Stage C"],
    "In situ": ["In situ", "Non-invasive"],
    "Localised": ["Localized only", "Localisé", "lokal begrenzt"],
    "Localised or regional": ["Localized/regional (Prostate cases)", "Locoregional"],
    "Regional": ["Regional, NOS", "Regional metastases", "Locally advanced"],
    "Distant": ["Distant site(s)/node(s) involved", "Fernmetastasen", "Metastatic"],
    None: [
        *("I-II", "II or III", "Grade II", "T2", "C1", "A", "1.5", "5", "88", "IX", "Stage X"),
        *("Non-metastatic", "UNK Stage", "Ignoto", "k.A.", "Unstageable", ""),
        "Regional or distant",
    ],
}


def test_the_stage_of_one_value():
    for level, values in SPELLINGS.items():
        found = {value: stage.level if (stage := stage_of(value)) else None for value in values}
        assert found == dict.fromkeys(values, level)


def test_categories_of_tumour_nodes_and_metastases():
    values = ["pT2b", "ypT1mi", "Tis", "N0(i+)", "cN3", "M1a", "MX"]
    assert [(tnm_category(value).level, tnm_category(value).rank) for value in values] == [
        *(("T2", 2), ("T1", 1), ("Tis", 0), ("N0", 0), ("N3", 3), ("M1", 1), ("MX", None))
    ]
    assert not any(map(tnm_category, ["M2", "2", "NA", "M", "II"]))
    assert tnm_category("c2A", axis="T").level == "T2"
    assert tnm_category("N1", axis="T") is None


def drafted(values):
    return stage_variable(dict.fromkeys(values.split(), 1))


@pytest.mark.parametrize(
    ("values", "recode", "missing", "exclude"),
    [
        ("I IA II IIB III IV 99 0", {"I": ["IA"], "II": ["IIB"]}, ["99"], ["0"]),
        ("IV III II I Ignoto", {}, ["Ignoto"], []),
        # The code 30 is stage II in one scheme and stage III in the other.
        ("10 30 52 70 88", {"I": ["10"], "II": ["30"], "III": ["52"], "IV": ["70"]}, ["88"], []),
        ("10 20 30 40", {"I": ["10"], "II": ["20"], "III": ["30"], "IV": ["40"]}, [], []),
        ("120 320 500 700", {"I": ["120"], "II": ["320"], "III": ["500"], "IV": ["700"]}, [], []),
    ],
)
def test_a_drafted_variable_has_the_four_main_stages(values, recode, missing, exclude):
    variable = drafted(values)
    assert variable.levels == ROMAN
    assert (variable.recode, variable.missing, variable.exclude) == (recode, missing, exclude)
    assert variable.checks


def test_other_systems_of_stages():
    assert drafted("0 1 2 3 4 7 9").settings() == {
        "levels": ["Localised", "Regional", "Distant"],
        "recode": {"Localised": ["1"], "Regional": ["2", "3", "4"], "Distant": ["7"]},
        "missing": ["9"],
        "exclude": ["0"],
    }
    assert drafted("A B C1 C2 D X").levels == list("ABCD")
    plain = drafted("Distant Localized Regional Unknown")
    assert (plain.levels, plain.checks) == (["Localized", "Regional", "Distant"], [])
    assert drafted("I II III Metastatic").missing == []


@pytest.mark.parametrize("values", ["Lokal Regional Spredt", "1 2 3 4 5 6", "10 30", "I u w z"])
def test_no_stage_is_taken_as_unknown_where_the_system_is_not_understood(values):
    variable = drafted(values)
    assert (variable.system, variable.missing) == (None, [])
    assert variable.checks


def read_stage(folder, values, **keys):
    folder.write(folder.cases.assign(stage=np.resize(values, len(folder.cases))))
    return folder.read(variables={"stage": keys})


@pytest.mark.parametrize(
    ("values", "levels", "expected"),
    [
        (["1", "2", "3", "4"], ROMAN, ROMAN),
        (["Stage 1", "1.0", "1a", "pIIB"], ROMAN, ["I", "I", "I", "II"]),
        (["I"] * 4, [1, 2, 3, 4], ["1"] * 4),
        (["1a", "1b", "2a", "2"], ["IA", "IB", "II"], ["IA", "IB", "II", "II"]),
    ],
)
def test_one_is_stage_i_wherever_two_is_stage_ii(folder, values, levels, expected):
    cases = read_stage(folder, values, levels=levels)
    assert list(cases.frame.stage[:4]) == expected
    assert not cases.warnings


def test_a_subgroup_is_not_joined_to_a_stage_whose_other_subgroups_are_listed(folder):
    with pytest.raises(InputError, match="'IIB' is not listed"):
        read_stage(folder, ["I", "II", "IIA", "IIB"], levels=["I", "II", "IIA"])


def warnings_of(levels, name="stage", are_listed=True):
    from_data = () if are_listed else [(level, 1) for level in levels]
    origins = LevelOrigins(are_listed=are_listed, from_data=from_data)
    column = pd.Series(levels, dtype="category")
    return [warning.code for warning in check_levels(name, column, origins)]


def test_a_level_that_is_no_stage_is_warned_of_whatever_the_config_lists():
    for value in ("Inconnu", "Ignoto", "Desconhecido", "k.A.", "Unstageable", "88"):
        assert warnings_of([*ROMAN, value]) == ["level_is_no_stage"]
        assert len(warnings_of([*ROMAN, value], are_listed=False)) == 1
        [warning] = check_reported_stage("extent", Variable(), [*ROMAN, value])
        assert warning.code == "level_is_no_stage"


def test_sound_stages_stay_quiet(folder):
    for levels in (ROMAN, ["I-II", "III", "IV"], ["Early", "Late"], ["0", "IA", "IB", "II"]):
        assert not warnings_of(levels, are_listed=False)
    assert not warnings_of([*ROMAN, "Anaplastic"], name="grade")
    assert not read_stage(folder, ROMAN, recode={"Early": ["I", "II"]}).warnings


def test_a_stage_beside_its_subgroups_and_free_text_are_warned_of():
    assert warnings_of([*ROMAN, "IIA"], are_listed=False) == ["stage_beside_its_subgroup"]
    texts = [f"pT2, {size} mm" for size in range(40)]
    assert warnings_of(texts, are_listed=False) == ["stage_is_free_text"]


def test_too_many_groups_are_refused_by_the_variable_that_makes_them():
    patients = pd.DataFrame({"sex": "Male", "stage": map(str, range(3000))}, dtype="category")
    settings = AnalysisSettings(by=("sex", "stage"), standards=())
    with pytest.raises(InputError, match=r"'stage' has 3,000 diff.*registry\.variables\.stage"):
        check_estimation(settings, patients, "annual_report")
