"""Site groups against facts from IARC's conversion and NORDCAN's entities, and odd site codes."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from stagesurv.cohort.site_codes import icd10_from_icdo3, is_mix_of_sites, looks_like_site_code
from stagesurv.cohort.site_groups import ALL_SITES, SiteGroups
from stagesurv.settings.analyses import ForEach

# A topography, a morphology, and how IARC's ICD-10 code for them begins.
CONVERSIONS = """
    C80.9 8720 C43   C76.4 8720 C43   C50.9 8720 C43   C69.3 8720 C69   C21.0 8720 C21
    C44.6 8890 C49   C80.9 8800 C49   C54.2 8890 C54   C44.5 8832 C44   C76.5 9180 C40
    C38.4 9050 C45.0 C34.9 9050 C45.7 C38.0 9050 C45.2 C80.9 9050 C45.9 C44.7 9140 C46
    C16.9 9699 C88   C77.9 9699 C83   C77.9 9671 C83   C77.0 9663 C81   C42.1 9732 C90
    C42.1 9895 C92.8 C42.1 9920 C94.6 C42.1 9984 C92.0 C42.1 9876 C92.2 C42.1 9742 C94.3
    C42.1 9945 C93.1 C42.1 9823 C91.1 C42.1 9950 D45   C42.1 9989 D46   C42.2 9120 C26.1
    C80.9 8170 C22   C80.9 8500 C50   C25.0 8500 C25   C51.9 8542 C51   C50.4 8401 C50
    C24.0 8162 C24   C71.9 9530 C70   C65.9 8312 C64   C18.7 8140 C18.7 C80.9 8140 C80
"""
# Each code with its entities in NORDCAN, apart from the totals.
BLOOD = "Blood and lymphatic tissue"
ENTITIES = {
    "C00": {"Mouth and pharynx", "Lip"},
    "C05": {"Mouth and pharynx", "Oral cavity"},
    "C10": {"Mouth and pharynx", "Oropharynx"},
    "C10.1": {"Larynx"},
    "C45": {"Pleura"},
    "C45.1": {"Other specified sites"},
    "C52": {"Vulva and vagina"},
    "C55": {"Other uterus"},
    "C75.1": {"Brain with endocrine tumours"},
    "C80": {"Unknown and ill-defined sites"},
    "C88.4": {BLOOD, "Other diseases of the blood"},
    "C91": {BLOOD, "Leukaemia", "Other lymphatic leukaemia"},
    "C94": {BLOOD, "Leukaemia", "Other myeloid leukaemia"},
    "C94.6": {BLOOD, "Other diseases of the blood"},
    "D30": {"Bladder"},
    "D30.0": set(),
    "D32.0": {"Brain with endocrine tumours", "Brain"},
    "D41": {"Bladder"},
    "D45": {BLOOD, "Myeloproliferative diseases"},
    "D46.9": {BLOOD, "Myelodysplastic syndromes"},
}


def site_groups(codes, group_set="icd10", sex="Female"):
    cases = pd.DataFrame({"site": codes, "sex": sex}).astype("category")
    for_each = ForEach(variable="site", site_groups=group_set)
    eligible = np.ones(len(cases), dtype=bool)
    return SiteGroups(cases, SimpleNamespace(aliases={}), for_each, eligible, "annual_report")


def rows_by_name(groups):
    return {group.name: list(np.flatnonzero(group.rows)) for group in groups.groups}


def test_morphologies_are_converted_as_iarc_does():
    topography, morphology, expected = np.reshape(CONVERSIONS.split(), (-1, 3)).T
    columns = (pd.Series(codes, dtype="category") for codes in (topography, morphology))
    converted = icd10_from_icdo3(*columns)
    assert [code[: len(start)] for code, start in zip(converted, expected, strict=True)] == [
        *expected
    ]


def test_nordcans_entities():
    groups = site_groups(list(ENTITIES), "nordcan")
    entities = [group for group in groups.groups if not (group.total or group.is_rest)]
    found = {
        code: {group.name for group in entities if group.rows[row]}
        for row, code in enumerate(ENTITIES)
    }
    assert found == ENTITIES
    assert len(groups.all_groups) == 61 + 1
    assert is_mix_of_sites("All sites with other skin") and not is_mix_of_sites("Colorectal")


@pytest.mark.parametrize("group_set", ["icd10", "nordcan"])
def test_the_index_has_each_patient_of_all_sites_once(group_set):
    codes = [*ENTITIES, "C18.7", "C44.3", "C50.9", "C51.0", "C61", "C71.1", "C91.1", "C95.0"]
    sex = pd.Series(np.repeat(["Female", "Male"], len(codes)))
    groups = site_groups(codes * 2, group_set, sex)
    rows = {
        group.name: group.rows if group.of_its_sex is None else group.of_its_sex
        for group in groups.groups
    }
    times_counted = sum(rows[name].astype(int) for name in groups.for_index())
    assert list(times_counted) == list(rows[ALL_SITES].astype(int))


@pytest.mark.parametrize(
    "codes",
    [
        ["DC180", "DC349"],
        ["Caecum (C18.0)", "Lung, NOS (C34.9)"],
        ["\N{CYRILLIC CAPITAL LETTER ES}18.0", "C34.9"],
    ],
)
def test_codes_in_other_forms_are_read(codes):
    assert all(map(looks_like_site_code, codes))
    groups = site_groups(codes)
    assert rows_by_name(groups) == {ALL_SITES: [0, 1], "Colorectal": [0], "Colon": [0], "Lung": [1]}
    assert not groups.warnings


def test_labels_of_a_registrys_groups_stay_names():
    names = ["Bowel (C18-C20)", "Colon (C18)", "Lung (C33-34)"]
    assert list(rows_by_name(site_groups(names))) == [ALL_SITES, *names]
    assert not any(map(looks_like_site_code, [names[0], names[2], "8140", "67", "I21"]))


@pytest.mark.parametrize(
    ("codes", "warning"),
    [
        (["153.9", *["C18.9"] * 99], "sites_seem_icd9"),
        (["153.9", "1629", "C18.9"], "sites_seem_icd9"),
        (["153.9", "162.9"], "sites_seem_icd9"),
        (["C153", "C174"], "sites_seem_icd9"),
        (["180", *["C18.9"] * 99], "site_codes_lack_letter"),
        (["180", "349"], "sites_are_numbers"),
    ],
)
def test_codes_that_cannot_be_read_are_warned_of_by_name(codes, warning):
    assert all(map(looks_like_site_code, codes))
    assert warning in [finding.code for finding in site_groups(codes).warnings]
