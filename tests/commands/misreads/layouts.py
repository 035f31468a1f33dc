"""How a registry spreads its cases over files, and the two exports that have a fixed coding."""

import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from tests.commands.misreads.cases import Cases, exact_truth, true_stages
from tests.commands.misreads.files import Sheet, save_workbook

LAYOUTS = [
    *["one file"] * 8,
    *["joined", "yearly files"] * 2,
    "a sheet a year",
    "zip",
    "NAACCR XML",
    "CanReg5",
]
PATIENT_ROLES = ("sex", "birth", "exit", "death", "status", "cause", "age at death")
NAACCR_NAMES = {
    "patient": "patientIdNumber",
    "sex": "sex",
    "birth": "dateOfBirth",
    "exit": "dateOfLastContact",
    "status": "vitalStatus",
    "id": "tumorRecordNumber",
    "diagnosis": "dateOfDiagnosis",
    "age": "ageAtDiagnosis",
    "site": "primarySite",
    "morphology": "histologicTypeIcdO3",
    "behaviour": "behaviorCodeIcdO3",
    "stage": "seerSummaryStage2000",
}
CANREG_NAMES = {
    "patient": "REGNO",
    "sex": "SEX",
    "birth": "BIRTHD",
    "exit": "DLC",
    "status": "STAT",
    "id": "TUMOURID",
    "diagnosis": "INCID",
    "age": "AGE",
    "site": "TOP",
    "morphology": "MOR",
    "behaviour": "BEH",
    "stage": "STAGE",
}


def saved_files(cases, layout, folder, choose):
    """Write the cases in this layout, and return the paths that a user would give to `init`."""
    sheet = cases.sheet
    if layout == "NAACCR XML":
        return [_naaccr_xml(sheet, folder)]
    if layout == "joined":
        return _patients_and_tumours(cases, folder, choose)
    if layout == "yearly files":
        years = _yearly_sheets(cases, choose("years differ by", [None, "name", "column", "ids"]))
        return [part.save(folder, f"cases_{year}", choose) for year, part in years.items()]
    if layout == "a sheet a year":
        save_workbook(folder / "cases.xlsx", _yearly_sheets(cases, None))
        return [folder / "cases.xlsx"]
    path = sheet.save(folder, "cases", choose, may_pack=layout != "zip")
    if layout == "zip":
        with zipfile.ZipFile(folder / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(path, path.name)
        path.unlink()
        return [folder / "export.zip"]
    return [path]


def _part(sheet, names, rows):
    """Return a sheet with only these columns and rows."""
    return replace(
        sheet,
        columns={name: [sheet.columns[name][row] for row in rows] for name in names},
        labels={name: labels for name, labels in sheet.labels.items() if name in names},
        declared_missing={
            name: codes for name, codes in sheet.declared_missing.items() if name in names
        },
    )


def _patients_and_tumours(cases, folder, choose):
    sheet, key = cases.sheet, cases.names["patient"]
    of_patients = [cases.names[role] for role in PATIENT_ROLES if cases.column(role) is not None]
    of_tumours = [name for name in sheet.columns if name not in of_patients]
    _, first_rows = np.unique(sheet.columns[key], return_index=True)
    paths = [
        _part(sheet, [key, *of_patients], first_rows).save(folder, "cases_a", choose),
        _part(sheet, of_tumours, range(len(cases.truth))).save(folder, "cases_b", choose),
    ]
    return paths if choose("patients first", [True, False]) else paths[::-1]


def _yearly_sheets(cases, difference):
    """Return a sheet for each year of diagnosis. The rows must be in the order of diagnosis."""
    years = cases.truth.diagnosis_date.dt.year
    parts = {}
    for year in years.unique():
        part = _part(cases.sheet, list(cases.sheet.columns), np.flatnonzero(years == year))
        rows = int((years == year).sum())
        is_late = year > years.median()
        if difference == "ids" and cases.names["id"] in part.columns:
            part.columns[cases.names["id"]] = list(range(1, rows + 1))
        elif difference == "column" and is_late:
            part.columns["batch"] = [int(year) - 2000] * rows
        elif difference == "name" and is_late:
            old_name = cases.names["diagnosis"]
            part.columns = {
                "incdate" if name == old_name else name: values
                for name, values in part.columns.items()
            }
        parts[str(year)] = part
    return parts


def standard_cases(tumours, layout):
    """Return the tumours in the names and codes of NAACCR or of CanReg5's training registry."""
    is_naaccr = layout == "NAACCR XML"
    truth = exact_truth(tumours)
    stage_codes = np.array(["1", "3", "7", "9"] if is_naaccr else ["1", "2", "3", "4", "9"])
    truth["stage"] = true_stages(tumours, len(stage_codes) - 1)
    cases = Cases(Sheet("csv"), truth, NAACCR_NAMES if is_naaccr else CANREG_NAMES)
    sequence = tumours.sequence.map("{:02}".format)
    patient = tumours.patient.map("{:08}".format)
    # ICD-O has melanomas under the skin.
    topography = tumours.icd10.str.replace(".", "").str.replace("C43", "C44")
    columns = {
        "patient": patient,
        "sex": np.where(tumours.sex == "Male", "1", "2"),
        "status": np.where(tumours.dead, "0" if is_naaccr else "2", "1"),
        "id": sequence if is_naaccr else patient + "01" + sequence,
        "age": truth.age.astype(int).map("{:03}".format if is_naaccr else str),
        "site": topography if is_naaccr else topography.str[1:],
        "morphology": np.where(tumours.site == "Melanoma", "8720", "8140"),
        "behaviour": ["3"] * len(tumours),
        "stage": stage_codes[truth.stage],
    }
    for role in ("birth", "diagnosis", "exit"):
        columns[role] = tumours[f"{role}_date"].dt.strftime("%Y%m%d")
    for role, values in columns.items():
        cases.put(role, values)
    if not is_naaccr:
        cases.sheet.columns |= {"RECS": ["1"] * len(tumours), "BAS": ["7"] * len(tumours)}
    return cases


def _naaccr_xml(sheet, folder):
    """Write a submission. The rows must be in the order of their patients."""

    def add_items(parent, record, names):
        for name in names:
            ElementTree.SubElement(parent, "Item", naaccrId=name).text = record[name]

    names = list(NAACCR_NAMES.values())
    first_of_tumour = names.index("tumorRecordNumber")
    root = ElementTree.Element(
        "NaaccrData",
        xmlns="http://naaccr.org/naaccrxml",
        baseDictionaryUri="http://naaccr.org/naaccrxml/naaccr-dictionary-180.xml",
        recordType="I",
    )
    for record in pd.DataFrame(sheet.columns).to_dict("records"):
        if record["tumorRecordNumber"] == "01":
            patient = ElementTree.SubElement(root, "Patient")
            add_items(patient, record, names[:first_of_tumour])
        add_items(ElementTree.SubElement(patient, "Tumor"), record, names[first_of_tumour:])
    path = folder / "cases.xml"
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    return path
