"""Packed files, and text as R, databases and web pages write it."""

import bz2
import gzip
import lzma
import zipfile

import pytest

from stagesurv.errors import InputError
from stagesurv.reading import limits
from stagesurv.reading.formats import read_table
from stagesurv.reading.table import Request

EVERY_COLUMN = Request(None, "registry")


def write_zip(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("library", [bz2, lzma])
def test_a_packed_file(folder, library, monkeypatch):
    packed = library.compress((folder.path / "cases.csv").read_bytes())
    path = folder.path / "packed"
    path.write_bytes(packed)
    folder.assert_same_patients(path="packed")
    for damaged in (packed[:-50], packed[:100] + bytes(50) + packed[150:]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="cannot be read"):
            read_table(path, EVERY_COLUMN)
    monkeypatch.setattr(limits, "SMALL_FILE_BYTES", 1000)
    path.write_bytes(library.compress(bytes(500_000)))
    with pytest.raises(InputError, match="holds too much"):
        read_table(path, EVERY_COLUMN)


def test_the_files_of_a_zip_archive_are_stacked(folder):
    members = {
        "../2015.csv": folder.cases[:300].to_csv(),
        "later/2016.parquet": folder.cases[300:].to_parquet(),
        "README.txt": "About these files",
        "__MACOSX/._2015.csv": b"\0\5",
    }
    write_zip(folder.path / "cases.zip", members)
    folder.assert_same_patients(path="cases.zip")
    with pytest.raises(InputError, match="has several tables"):
        read_table(folder.path / "cases.zip", EVERY_COLUMN)


@pytest.mark.parametrize(
    ("content", "method", "problem"),
    [
        (bytes(500_000), zipfile.ZIP_DEFLATED, "holds too much"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0), zipfile.ZIP_STORED, "packed again"),
        (b"a,b\n1,2\n", zipfile.ZIP_BZIP2, "rare method"),
    ],
    ids=["large", "nested", "bzip2"],
)
def test_a_zip_archive_that_could_fill_the_disk(tmp_path, monkeypatch, content, method, problem):
    monkeypatch.setattr(limits, "SMALL_FILE_BYTES", 1000)
    write_zip(tmp_path / "cases.zip", {"cases.csv": content}, method)
    with pytest.raises(InputError, match=problem):
        read_table(tmp_path / "cases.zip", EVERY_COLUMN)


@pytest.mark.parametrize("delimiter", [" ", "\t"])
def test_the_row_names_of_r(folder, delimiter):
    folder.cases.to_csv(folder.path / "cases.csv", sep=delimiter, index_label=False, quoting=2)
    folder.assert_same_patients()


def test_the_output_of_a_database_client(folder):
    path = folder.path / "cases.csv"
    header, *rows = path.read_text().splitlines()
    footer = ["", f"({len(rows)} rows affected)", "", "Completion time: 2024-03-01T10:00:00", ""]
    path.write_text("\n".join([header, "--,---,----", *rows, *footer]))
    folder.assert_same_patients()
    path.write_text("\n".join([header, *rows[1:], *footer]))
    with pytest.raises(InputError, match="its last line counts"):
        folder.read()


@pytest.mark.slow
def test_html_under_the_name_of_a_workbook(folder):
    page = folder.cases.astype(str).to_html(index=False)
    (folder.path / "cases.xls").write_text(f"<html><h1>Cases</h1>{page}</html>", encoding="utf-16")
    folder.assert_same_patients(path="cases.xls")
    (folder.path / "cases.xls").write_text(page[:5000])
    with pytest.raises(InputError, match="cut short"):
        folder.read(path="cases.xls")


@pytest.mark.parametrize("pattern", ["%d%m%Y", "%m%d%Y"])
def test_dates_of_digits_that_end_in_their_year(folder, pattern):
    dates = folder.cases.select_dtypes("datetime")
    # As numbers, they lose a leading zero.
    digits = {name: dates[name].dt.strftime(pattern).astype(int) for name in dates}
    folder.write(folder.cases.assign(**digits))
    folder.assert_same_patients()
    folder.assert_same_patients(dates={"order": "dmy" if pattern.startswith("%d") else "mdy"})
    folder.write(folder.cases.assign(diagnosis_date="03042010"))
    with pytest.raises(InputError, match=r"registry\.dates\.order"):
        folder.read()


@pytest.mark.parametrize("header", ["id^sex^born", "Patient ID^Sex^Date of birth"])
def test_an_unknown_delimiter_stops_without_quoting_a_row(tmp_path, header):
    (tmp_path / "cases.csv").write_text(header + "\n1^Male^1950-01-02" * 5)
    with pytest.raises(InputError, match=r"one column.*comma, semicolon, tab") as raised:
        read_table(tmp_path / "cases.csv", EVERY_COLUMN)
    assert "1950" not in str(raised.value)


def test_a_dictionary_of_another_export(tmp_path):
    (tmp_path / "export.csv").write_text("Patient.ID,Age,Size\n1,70,45\n")

    def read_with(*names):
        lines = ["[Export Options]", "Variable names included=true", "[Variables]"]
        lines += [f"Var{number}Name={name}" for number, name in enumerate(names, 1)]
        (tmp_path / "export.dic").write_text("\n".join(lines))
        return read_table(tmp_path / "export.csv", EVERY_COLUMN)

    assert not read_with("Patient ID", "Age", "Size").warnings
    assert read_with("Patient ID", "Age", "Grade").warnings[0].code == "dictionary_names_differ"
    for names in (["Patient ID", "Size", "Age"], ["Patient ID", "Age"]):
        with pytest.raises(InputError, match=r"export\.csv.*export\.dic"):
            read_with(*names)
