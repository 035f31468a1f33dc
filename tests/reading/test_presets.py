import gzip

import numpy as np
import pandas as pd
import pytest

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
    folder.write(cases.assign(age=age, months=months + 0.5, diagnosis_date=middle))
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


def test_a_seer_listing_without_its_dictionary(folder, listing):
    folder.write(listing, "seer.txt", sep="\t")
    seer = {"registry": {"path": "seer.txt", "preset": "seer"}}
    folder.assert_same(**seer)
    reasons = [row["reason"] for row in folder.selected(**seer).excluded]
    assert reasons == ["found at autopsy", "unknown follow-up time", "stage is In situ"]
    lung = folder.selected({"topography": "C33-C34"}, **seer).patients
    assert len(lung) == (folder.cases.site == "Lung").sum()
    folder.write(listing, "seer.txt", sep="\t", header=False)
    folder.assert_same(**seer, column_names=list(listing))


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
    folder.assert_same(registry=nordcan)
    assert [row["patients"] for row in folder.selected(registry=nordcan).excluded] == [1, 1, 1]
