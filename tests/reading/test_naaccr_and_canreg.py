"""NAACCR XML and CanReg5's export are read by their presets."""

import gzip

import numpy as np
import pandas as pd
import pytest

from stagesurv.cohort.registry import read_and_check_cases
from stagesurv.errors import InputError
from stagesurv.reading.formats import read_table
from stagesurv.reading.table import Request

ROOT = '<NaaccrData xmlns="http://naaccr.org/naaccrxml" xmlns:x="urn:extension">{}</NaaccrData>'


def items(**values):
    return "".join(f'<Item naaccrId="{name}">{value}</Item>' for name, value in values.items())


def patient(*tumours, **values):
    return (
        f"<Patient>{items(**values)}{''.join(f'<Tumor>{one}</Tumor>' for one in tumours)}</Patient>"
    )


def read_xml(tmp_path, text):
    (tmp_path / "cases.xml").write_text(text)
    return read_table(tmp_path / "cases.xml", Request(None, "registry"))


def read_by_preset(folder, path, preset):
    """Return the cases, which of them are kept, and how many are excluded for each reason."""
    settings = folder.settings(registry={"path": path, "preset": preset})
    cases, rules = read_and_check_cases(settings, ["sex"], folder.path)
    counts = {str(reason): rows.sum() for reason, rows in rules.excluded.items() if rows.any()}
    return cases, rules.kept, counts


def test_a_tumour_has_the_items_of_its_patient_and_of_the_file(tmp_path):
    extension = f"<x:Old>{items(sex=9)}</x:Old>"
    body = items(registryId=7) + patient(items(site="C18") + extension, items(grade=2), sex=1)
    table = read_xml(tmp_path, ROOT.format(body + patient(sex=1) + patient(items(site="a&amp;b"))))
    assert {column.name: list(column.text.iloc[column.codes]) for column in table.columns} == {
        "registryId": ["7", "7", "7"],
        "sex": ["1", "1", ""],
        "site": ["C18", "", "a&b"],
        "grade": ["", "2", ""],
    }
    assert [note.parameter("count") for note in table.notes] == [1]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('<!DOCTYPE a [<!ENTITY e "1">]>' + ROOT.format(items(sex="&e;")), "DOCTYPE"),
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "other.txt">]>' + ROOT.format(items(a="&e;")), "DOCTYPE"),
        (ROOT.format(patient(items(site=1)))[:-5], "cannot be read"),
        (ROOT.format("<Tumor/>"), "'Tumor' is not allowed in NaaccrData"),
        (ROOT.format(patient(items(site=1) + items(site=2))), "given twice"),
        ('<?xml version="1.0"?><Cases/>', "not NAACCR's"),
    ],
    ids=["entity", "external", "cut", "misplaced", "twice", "other"],
)
def test_xml_that_is_refused(tmp_path, text, problem):
    with pytest.raises(InputError, match=problem):
        read_xml(tmp_path, text)


def test_the_naaccr_preset(folder):
    stage_codes = {"Localised": 1, "Regional": 3, "Distant": 7, "Unknown": 9}
    patients = []
    for row in folder.cases.itertuples():
        stage_item = "summaryStage2018" if row.Index % 2 else "seerSummaryStage2000"
        tumour = items(dateOfDiagnosis=f"{row.diagnosis_date:%Y%m%d}", ageAtDiagnosis=50)
        tumour += items(**{stage_item: stage_codes[row.stage]}, tumorRecordNumber="01")
        patients.append(
            patient(
                tumour,
                patientIdNumber=row.id,
                sex=1 if row.sex == "Male" else 2,
                dateOfBirth=f"{row.birth_date:%Y%m%d}",
                dateOfLastContact=f"{row.exit_date:%Y%m%d}",
                vitalStatus=int(row.status == "Alive"),
            )
        )
    codes = [{}, {"typeOfReportingSource": 7}, {"summaryStage2018": 0}, {"behaviorCodeIcdO3": 1}]
    tumours = [items(dateOfDiagnosis="2010", **code) for code in codes]
    patients.append(
        patient(*tumours, sex=6, dateOfBirth=195007, dateOfLastContact=201103, vitalStatus=0)
    )
    patients.append(patient(tumours[0], sex=9, dateOfBirth=1950, vitalStatus=1))
    (folder.path / "cases.xml.gz").write_bytes(
        gzip.compress(ROOT.format("".join(patients)).encode())
    )

    cases, kept, counts = read_by_preset(folder, "cases.xml.gz", "naaccr_xml")
    assert counts.pop("sex is unknown or other") == 1
    assert counts == {"death certificate only": 1, "stage is In situ": 1, "not malignant": 1}
    assert not cases.warnings
    read, clean = cases.frame[kept], folder.clean_patients
    for name in ("age", "follow_up", "dead", "sex"):
        assert list(read[name][:-1]) == list(clean[name])
    assert list(read.stage.cat.codes[:-1]) == list(clean.stage.cat.codes)
    # The partial dates are 1 July 2010 and 15 March 2011.
    assert round(read.follow_up.iloc[-1] * 365.25) == 257
    assert read.sex.iloc[-1] == "Female"


@pytest.mark.parametrize(
    "names",
    [
        "REGNO MPSEQ SEX AGE BIRTHD INCID DLC STAT RECS BAS",
        "PatientID MultPrimSeq Sex Age BirthDate IncidenceDate Lastcontact STAT* "
        "TumourRecordStatus BasisDiagnosis",
    ],
    ids=["short", "standard"],
)
def test_the_canreg5_preset(folder, names):
    cases = folder.cases
    ages = np.minimum(folder.clean_patients.age.astype(int), 98)
    columns = [
        cases.id,
        0,
        np.where(cases.sex == "Male", 1, 2),
        ages,
        99999999,
        cases.diagnosis_date.dt.strftime("%Y%m%d"),
        cases.exit_date.dt.strftime("%Y%m%d"),
        np.where(cases.status == "Dead", 2, 1),
        1,
        7,
    ]
    export = pd.DataFrame(dict(zip(names.split(), columns, strict=True)))
    export["OBSOLETEFLAGTUMOURTABLE"] = 0
    # These share the numbers of confirmed records, and are known from death certificates only.
    withdrawn = export[:4].copy()
    withdrawn.iloc[:, -3:] = [[2, 0, 0], [2, 0, 0], [0, 0, 0], [1, 0, 1]]
    folder.write(pd.concat([export, withdrawn]), "export.txt", sep="\t")
    read, kept, counts = read_by_preset(folder, "export.txt", "canreg5")
    assert counts == {"deleted record": 2, "pending record": 1, "obsolete record": 1}
    assert not read.warnings
    assert list(read.frame.age[kept]) == list(ages + 0.5)
    for name in ("follow_up", "dead", "sex"):
        assert list(read.frame[name][kept]) == list(folder.clean_patients[name])
