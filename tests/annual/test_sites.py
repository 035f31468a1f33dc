"""The site groups of an annual report, and who is counted in each."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.analysis.eligibility import LATER_TUMOUR, OTHER_SEX
from stagesurv.errors import InputError
from stagesurv.messages.cohort import SITE_GROUP_HAS_OTHER_SEX, SITES_SEEM_TOPOGRAPHY
from tests.annual.nations import Registry, places_warned_of, sites_of, with_codes


def excluded_from(site):
    return {step.reason: step.patients for step in site.flow.excluded}


@pytest.mark.slow
def test_groups_overlap_and_have_different_standards(whole_registry, cases):
    sites = sites_of(whole_registry.plan())
    counts = cases.site.value_counts()
    assert {name: site.site_group.standard for name, site in sites.items()} == {
        **dict.fromkeys(["All sites", "Colorectal", "Colon", "Rectum", "Breast"], "icss1"),
        "Melanoma": "icss2",
        "Testis": "icss3",
    }
    assert sites["Colorectal"].flow.selected == counts.Colon + counts.Rectum
    assert sites["All sites"].flow.selected == len(cases)
    in_index = {name for name, site in sites.items() if site.site_group.in_index}
    assert in_index == {"Colon", "Rectum", "Breast", "Melanoma", "Testis"}


@pytest.mark.slow
def test_nordcans_selection_weights_and_ages(cases):
    registry = Registry(with_codes(cases, ["C66", "D09.0", "C44.3", "C91.0", "C40"]))
    sites = sites_of(registry.plan(site_groups="nordcan"))
    assert sites["Bladder"].flow.selected == 2
    assert sites["All sites"].flow.selected == 399
    assert sites["Colon"].site_group.standard == "nordcan1"
    assert sites["Bone"].site_group.standard == "nordcan_bone"
    too_old = (cases.head(400).age.iloc[5:] >= 90).sum()
    assert excluded_from(sites["Colon"]) == {"outside the ages from 0 to 89": too_old}


def test_codes_in_no_group_are_counted_and_listed(cases):
    plan = Registry(with_codes(cases, ["C44.1", "C443", "D05.1", "C80", ""])).plan()
    assert plan.multi_site_entries["annual_report"].ungrouped == {"C44": 2, "D05": 1}
    assert sites_of(plan)["All sites"].flow.selected == 396
    assert [(skipped.what, skipped.patients) for skipped in plan.skipped] == [
        ("annual_report: in no site group (C44, D05)", 3),
        ("annual_report: icd10 is missing", 1),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_patient_counts_once_in_a_group_by_their_first_tumour(colon, is_shuffled):
    first = colon.assign(patient=np.arange(len(colon)))
    survivors = first[first.exit_date - first.diagnosis_date > pd.Timedelta(days=800)]
    survivors = survivors[survivors.age < 95].head(40)
    later = survivors.assign(
        diagnosis_date=survivors.diagnosis_date + pd.Timedelta(days=365), age=survivors.age + 1
    )
    tumours = pd.concat([later.head(30).assign(icd10="C20"), later.tail(10), first])
    plan = Registry(tumours.sample(frac=1, random_state=1) if is_shuffled else tumours).plan()
    sites = sites_of(plan)
    assert {name: excluded_from(site).get(LATER_TUMOUR) for name, site in sites.items()} == {
        "All sites": 40,
        "Colorectal": 40,
        "Colon": 10,
        "Rectum": None,
    }
    digests = {unit.cohort_digest for name, unit in plan.units.items() if "rectum" not in name}
    assert len(digests) == 1


@pytest.mark.slow
def test_a_group_of_one_sex_counts_the_others_and_warns_of_many(cases):
    breast = cases.head(400).assign(icd10="C50.9")
    registry = Registry(breast)
    plan = registry.plan()
    assert excluded_from(sites_of(plan)["Breast"]) == {OTHER_SEX: (breast.sex == "Male").sum()}
    assert places_warned_of(plan, SITE_GROUP_HAS_OTHER_SEX)

    for_both = registry.plan(own_groups={"Breast": {"sex": "both"}})
    assert not excluded_from(sites_of(for_both)["Breast"])
    assert not places_warned_of(for_both, SITE_GROUP_HAS_OTHER_SEX)


@pytest.mark.slow
def test_names_of_sites_get_the_standards_of_those_names(cases):
    names = {"Melanoma": "Melanoma of skin", "Testis": "testicular cancer", "Rectum": "Endetarm"}
    renamed = cases.assign(site=cases.site.astype(str).replace(names))
    sites = sites_of(Registry(renamed).plan(site="site"))
    standards = [sites[name].site_group.standard for name in names.values()]
    assert standards == ["icss2", "icss3", "icss1"]
    assert sites["All sites"].flow.selected == len(cases)


@pytest.mark.slow
def test_the_users_groups_alone_or_beside_the_built_in_ones(whole_registry, cases):
    groups = {"Bowel and skin": {"codes": ["C18-C21", "C43"], "standard": "icss2"}}
    [site] = sites_of(whole_registry.plan(site_groups="none", own_groups=groups)).values()
    assert site.flow.selected == cases.site.isin(["Colon", "Rectum", "Melanoma"]).sum()
    assert site.site_group.standard == "icss2"

    by_code = whole_registry.plan(site_groups="none")
    assert list(sites_of(by_code)) == ["C18", "C20", "C43", "C50", "C62"]
    chosen = whole_registry.plan(own_groups=groups, levels=["Colon", "Bowel and skin"])
    assert list(sites_of(chosen)) == ["Colon", "Bowel and skin"]


@pytest.mark.slow
def test_topography_is_warned_of_and_mended_by_morphology(cases):
    codes = ["C44.5", "C44.5", "C77.9", "C16.2", "C42.1", "C42.1"]
    morphology = ["8720/3", "8070/3", "9663/3", "9680/3", "9835/3", "9732/3"]
    registry = Registry(with_codes(cases, codes, morph=[*morphology, *["8140/3"] * 394]))
    assert places_warned_of(registry.plan(), SITES_SEEM_TOPOGRAPHY)
    plan = registry.plan(morphology="morph")
    assert not places_warned_of(plan, SITES_SEEM_TOPOGRAPHY)
    assert {name for name, site in sites_of(plan).items() if site.flow.selected == 1} == {
        "Melanoma",
        "Hodgkin lymphoma",
        "Non-Hodgkin lymphoma",
        "Myeloma",
        "Leukaemia",
        "Acute lymphatic leukaemia",
    }


def test_groups_and_their_standards_in_an_ordinary_entry(whole_registry):
    for_each = {"variable": "icd10", "site_groups": "icd10", "levels": ["Melanoma"]}
    grouped, plain = whole_registry.analyse(
        analyses={
            "grouped": {"for_each": for_each, "standards": ["by_site"]},
            "plain": {"select": {"site": "Melanoma"}, "standards": ["icss2"]},
        }
    ).values()
    pd.testing.assert_frame_equal(grouped.tables["estimates"], plain.tables["estimates"])


@pytest.fixture(scope="module")
def small_registry(cases):
    return Registry(cases.head(600))


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"site": "icd"}, "annual_report.site: no variable 'icd' has levels. Did you mean 'icd10'"),
        ({"stage": "stadium"}, "annual_report.stage: no variable 'stadium'"),
        ({"region": "age"}, "annual_report.region: no variable 'age' has levels"),
        ({"stage": "stage", "region": "stage"}, "annual_report: one variable has two parts"),
        ({"last_year": 2030}, "annual_report.last_year: diagnoses run from 2008 to 2022"),
        ({"levels": ["Colom"]}, "annual_report.levels: there is no level 'Colom'. Did you mean"),
        ({"own_groups": {"Gut": {}}}, "annual_report.own_groups.Gut: needs `codes`"),
        ({"own_groups": {"Colon": {"standard": "icss4"}}}, "Colon.standard: 'icss4' is no known"),
        ({"ages": {"from": 110}}, "annual_report: selects no patient"),
    ],
)
def test_mistakes_are_named_by_the_keys_that_the_user_wrote(small_registry, keys, error):
    with pytest.raises(InputError) as raised:
        small_registry.plan(**keys)
    assert error in str(raised.value)
