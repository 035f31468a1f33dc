"""The presets read SEER's and NORDCAN's exports, and apply their rules."""

import gzip

import numpy as np
import pandas as pd
import pytest

from stagesurv.cohort.selection import EXCLUDED
from stagesurv.errors import InputError
from tests.reading.conftest import counts_by_reason

STAGES = {
    "Localised": "Localized only",
    "Regional": "Regional lymph nodes involved only",
    "Distant": "Distant site(s)/node(s) involved",
    "Unknown": "Unknown/unstaged/unspecified/DCO",
}


@pytest.fixture
def listing(folder):
    """As SEER*Stat lists the cohort. `folder.clean` becomes the estimates at that precision."""
    cases = folder.cases
    age, months = np.minimum(folder.age_days // 365, 90), folder.days * 12 // 365
    middle = cases.diagnosis_date.dt.strftime("%Y-07-01")
    folder.write(cases.assign(age=age + 0.5, months=months + 0.5, diagnosis_date=middle))
    roles = {"birth_date": None, "age": "age", "exit_date": None, "follow_up": "months"}
    folder.clean = folder.estimates(columns=roles, units={"follow_up": "months"})
    listed = pd.DataFrame(
        {
            "Patient ID": cases.id,
            "Sex": cases.sex.astype(str),
            "Year of diagnosis": cases.diagnosis_date.dt.year,
            "Age recode with single ages and 90+": (age.astype(str) + " years").replace(
                "90 years", "90+ years"
            ),
            "Survival months": months.map("{:04d}".format),
            "Vital status recode (study cutoff used)": cases.status.astype(str),
            "Combined Summary Stage (2004+)": cases.stage.map(STAGES).astype(str),
            "Type of Reporting Source": "Hospital inpatient/outpatient or clinic",
            "Primary Site": cases.topography.str[1:].str.replace(".", ""),
        }
    )
    extra = listed.head(3).copy()
    extra.iloc[0, 7], extra.iloc[1, 6], extra.iloc[2, 4] = "Autopsy only", "In situ", "Unknown"
    return pd.concat([listed, extra])


@pytest.mark.slow
def test_a_seer_listing_without_its_dictionary(folder, listing):
    folder.write(listing, "seer.txt", sep="\t")
    seer = {"registry": {"path": "seer.txt", "preset": "seer"}}
    folder.assert_same(**seer)
    reasons = list(counts_by_reason(folder.selected(**seer).exclusions))
    assert reasons == ["found at autopsy", "unknown follow-up time", "stage is In situ"]
    lung = folder.selected({"topography": "C33-C34"}, **seer).patients
    assert len(lung) == (folder.cases.site == "Lung").sum()
    folder.write(listing, "seer.txt", sep="\t", header=False)
    folder.assert_same(**seer, column_names=list(listing))


def test_seer_takes_the_exact_age_beside_a_capped_one(folder, listing):
    capped = "Age recode with single ages and 90+"
    ages = listing[capped].str.extract(r"(\d+)")[0].astype(int)
    listing["Age at diagnosis"] = ages
    listing[capped] = listing[capped].mask(ages >= 70, "70+ years")
    folder.write(listing, "seer.csv")
    cases = folder.read(registry={"path": "seer.csv", "preset": "seer"})
    assert list(cases.frame.age) == list(ages + 0.5)


@pytest.mark.slow
def test_a_coded_seer_listing_with_its_dictionary(folder, listing):
    lines = ["[Export Options]", "GZipped=true", "Variable format=numeric", "Field delimiter=tab"]
    lines += ["Missing character=space", "Variable names included=false", "[Variables]"]
    lines += [f"Var{k}Name={name}" for k, name in enumerate(listing, 1)]
    for name in listing.columns[[1, 2, 3, 5, 6, 7]]:
        listing[name], labels = pd.factorize(listing[name])
        lines += [f"[Format={name}]", *(f"{code}={label}" for code, label in enumerate(labels))]
    (folder.path / "seer.dic").write_text("\r\n".join(lines))
    text = listing.to_csv(sep="\t", header=False, index=False)
    (folder.path / "seer.txt.gz").write_bytes(gzip.compress(text.encode()))
    folder.assert_same(registry={"path": "seer.txt.gz", "preset": "seer"})


@pytest.mark.slow
def test_the_nordcan_call_for_data(folder):
    cases = folder.cases
    call = pd.DataFrame(
        {
            "pat": cases.id,
            "tum": 1,
            "tum_sequence": 1,
            "date_of_birth": cases.birth_date,
            "date_of_incidence": cases.diagnosis_date,
            "end_of_followup": cases.exit_date,
            "sex": np.where(cases.sex == "Male", 1, 2),
            "topo": cases.topography.str.replace(".", ""),
            "autopsy": 0,
            "bod": 7,
            "vit_sta": np.where(cases.status == "Dead", 2, 1 + 2 * (cases.id % 2)),
            "stage": cases.stage,
        }
    )
    extra = call.head(3).assign(tum=2, bod=[0, 7, 7], autopsy=[0, 1, 0], vit_sta=[2, 2, 9])
    folder.write(pd.concat([call, extra]), sep=";")
    stage = {"stage": {"levels": ["Localised", "Regional", "Distant"], "missing": "Unknown"}}
    nordcan = {"path": "cases.csv", "preset": "nordcan", "variables": stage}
    folder.assert_same(registry=nordcan, rules={"age": None})
    old = (folder.age_days >= 90 * 365.241).sum()
    excluded = counts_by_reason(folder.selected(registry=nordcan).exclusions)
    assert list(excluded.values()) == [1, 1, 1, old]
    assert not folder.warnings(registry=nordcan)


@pytest.mark.slow
def test_nordcan_selects_by_behaviour_and_morphology(folder):
    tumours = {
        "1,C187,8140,3": "Colon",
        "1,C187,8140,2": "not malignant",
        "1,C187,9680,3": "Haematological",
        "1,C679,8130,2": "Bladder",
        "1,C679,8140,2": "not malignant",
        "2,C700,9530,0": "Other",
        "2,C751,8272,0": "Other",
        "2,C739,8330,1": "not malignant",
        "2,C421,9950,1": "Haematological",
        "2,C443,8090,3": "basal cell carcinoma",
        "1,C504,8500,3": "breast cancer in a man",
        "2,C504,8500,3": "Other",
    }
    lines = ["tum,sex,topo,morpho,beh,date_of_birth,date_of_incidence,end_of_followup,vit_sta"]
    lines += [f"{k},{codes},1950-02-03,2010-04-05,2012-06-07,2" for k, codes in enumerate(tumours)]
    (folder.path / "cases.csv").write_text("\n".join(lines))
    site = {"column": "topo", "recode": {"Colon": "C18", "Bladder": "C67"}, "other": "Other"}
    nordcan = {"path": "cases.csv", "preset": "nordcan", "variables": {"site": site}}
    assert fates(folder, "site", registry=nordcan) == list(tumours.values())
    kept = {"exclude": {"not malignant": None}}
    assert fates(folder, "site", registry=nordcan, rules=kept)[1] == "Colon"
    (folder.path / "cases.csv").write_text(f"{lines[0]}\n{lines[2].replace(',2,', ',In situ,')}")
    warning = folder.warnings(registry=nordcan)["condition_coded_differently"]
    assert warning.parameter("key").startswith("registry.rules.exclude.not malignant")


def fates(folder, variable, **keys):
    """Return each row's reason for exclusion, or else its level."""
    ingested = folder.ingest(**keys)
    reasons = ingested.summary.excluded
    pairs = zip(ingested.cases[EXCLUDED], ingested.cases[variable], strict=True)
    return [str(reasons[number]) if number >= 0 else level for number, level in pairs]


@pytest.mark.slow
def test_seer_stage_comes_from_the_column_that_covers_the_year(folder, listing):
    new, old = "Combined Summary Stage (2004+)", "Summary stage 2000 (1998-2017)"
    is_early = listing["Year of diagnosis"] < 2010
    listing[old] = listing[new].where(is_early, "Distant")
    listing[new] = listing[new].mask(is_early, "Blank(s)")
    as_r_writes_names = listing.columns.str.replace(r"[-+()]", ".", regex=True)
    folder.write(listing.set_axis(as_r_writes_names, axis=1), "seer.txt", sep="\t")
    seer = {"path": "seer.txt", "preset": "seer"}
    folder.assert_same(registry=seer)
    cases = folder.read(registry=seer)
    assert not cases.warnings
    assert not [note for note in cases.notes if note.code == "codes_in_no_row"]


@pytest.mark.slow
def test_seer_selects_malignant_tumours_and_in_situ_bladder(folder, listing):
    listing = listing.head(4).assign(
        **{
            "Primary Site": [187, 679, 700, 187],
            "Behavior code ICD-O-3": ["In situ", "In situ", "Malignant", "Malignant"],
            "Combined Summary Stage (2004+)": [
                *("In situ", "In situ", "Not applicable/Benign/Borderline", "Localized only"),
            ],
        }
    )
    folder.write(listing, "seer.txt", sep="\t")
    seer = {"path": "seer.txt", "preset": "seer"}
    benign = "stage is Not applicable/Benign/Borderline"
    assert fates(folder, "stage", registry=seer) == [*["stage is In situ"] * 2, benign, "Localized"]
    assert "in_situ_bladder_left_out" in folder.warnings(registry=seer)
    seer["variables"] = {"stage": {"levels": ["In situ", "Localized", "Regional", "Distant"]}}
    assert fates(folder, "stage", registry=seer) == [
        "not malignant",
        "In situ",
        benign,
        "Localized",
    ]
    assert not folder.warnings(registry=seer)


@pytest.mark.slow
def test_seers_stage_for_prostate_cases_is_a_level_only_of_files_that_have_it(folder, listing):
    joint, column = "Localized/regional (Prostate cases)", "Combined Summary Stage (2004+)"
    seer, usual = {"path": "seer.txt", "preset": "seer"}, ["Localized", "Regional", "Distant"]

    def stages(**keys):
        return folder.ingest(registry=seer | keys).cases.stage.cat

    folder.write(listing, "seer.txt", sep="\t")
    assert list(stages().categories) == usual
    listing.iloc[:7, listing.columns.get_loc(column)] = joint
    folder.write(listing, "seer.txt", sep="\t")
    assert list(stages().categories) == [*usual, joint]
    assert list(stages().codes[:7]) == [3] * 7
    recode = {name: [label] for name, label in zip(usual, STAGES.values(), strict=False)}
    recode["Localized"].append(joint)
    assert list(stages(variables={"stage": {"recode": recode}}).codes[:7]) == [0] * 7
    with pytest.raises(InputError, match="is not listed"):
        stages(variables={"stage": {"levels": usual, "ordinal": True}})
