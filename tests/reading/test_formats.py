"""One simulated cohort gives the same estimates in every format, however it was saved."""

import gzip
import zipfile

import pandas as pd
import pyreadstat
import pytest

from stagesurv.errors import InputError
from stagesurv.reading import limits
from stagesurv.reading.formats import read_table
from stagesurv.reading.table import Request

DATES = ["birth_date", "diagnosis_date", "exit_date"]


def plain(cases):
    text = cases.select_dtypes("category").astype(object).fillna("")
    return cases.assign(**text, **{name: cases[name].dt.date for name in DATES})


def spss(cases, path):
    coded = plain(cases).assign(sex=cases.sex.cat.codes + 1.0)
    pyreadstat.write_sav(coded, str(path), variable_value_labels={"sex": {1: "Female", 2: "Male"}})


WRITERS = {
    "csv.gz": lambda cases, path: cases.to_csv(path, index=False),
    "tsv": lambda cases, path: cases.to_csv(path, index=False, sep="\t"),
    "txt": lambda cases, path: cases.to_csv(path, index=False, sep="|"),
    "parquet": lambda cases, path: cases.to_parquet(path),
    "xlsx": lambda cases, path: cases.to_excel(path, index=False, startrow=3, startcol=1),
    "dta": lambda cases, path: cases.to_stata(path, convert_dates=dict.fromkeys(DATES, "td")),
    "sav": spss,
    "xpt": lambda cases, path: pyreadstat.write_xport(plain(cases), str(path)),
}


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.slow
def test_every_format(folder, ending):
    path = folder.path / f"export.{ending}"
    WRITERS[ending](folder.cases, path)
    folder.assert_same(path=path.name)
    if ending not in ("tsv", "txt"):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 30])
        with pytest.raises(InputError, match=path.name):
            folder.ingest(path=path.name)


@pytest.mark.slow
def test_a_folder_given_by_a_relative_path(folder, monkeypatch):
    monkeypatch.chdir(folder.path.parent)
    folder.path = folder.path.relative_to(folder.path.parent)
    folder.assert_same()


@pytest.mark.slow
def test_one_file_a_year_in_mixed_forms(folder):
    for year, of_year in folder.cases.groupby(folder.cases.diagnosis_date.dt.year):
        if year % 2:
            of_year.to_parquet(folder.path / f"cases_{year}.parquet")
        else:
            folder.write(
                of_year[of_year.columns[::-1]].assign(sex=of_year.sex.str.upper()),
                f"cases_{year}.csv",
            )
    folder.assert_same(path="cases_*")


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.replace("Colon", "Côlon").encode("cp1252"),
    "windows lines": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac lines": lambda text: text.replace("\n", "\r").encode(),
    "title rows": lambda text: ('sep=,\n"Cases, by sex"\n,,\n\n' + text).encode(),
    "empty rows": lambda text: (text.replace("\n", "\n\n,,,,,,,,,,\n  \n", 3) + "\n\n").encode(),
    "spaces in headers": lambda text: text.replace("_date", " Date").encode(),
    "upper case": lambda text: text.upper().encode(),
    "stray spaces": lambda text: text.replace(",", "\xa0 , ").encode(),
    "quoted": lambda text: "\n".join(f'"{r}"'.replace(",", '", "') for r in text.split()).encode(),
    "trailing delimiter": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1).encode(),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.slow
def test_as_people_save_it(folder, form):
    path = folder.path / "cases.csv"
    path.write_bytes(SAVED[form](path.read_text()))
    folder.assert_same()


@pytest.mark.parametrize(
    "title", ["Nowhere, Death rates (period 1x1), \tLast modified: 2020", "Rates, by age and sex"]
)
def test_a_title_with_commas_above_columns_parted_by_spaces(tmp_path, title):
    rows = "".join(f"  2005   {age}   0.01   0.02   0.03\n" for age in range(5))
    (tmp_path / "Mx.txt").write_text(f"{title}\n\n  Year  Age  Female  Male  Total\n{rows}")
    table = read_table(tmp_path / "Mx.txt", Request(None, "life_table"))
    assert (table.header, len(table.rows)) == (["Year", "Age", "Female", "Male", "Total"], 5)


def test_the_configs_own_words_choose_the_code_page(folder):
    stage = folder.cases.stage.cat.rename_categories({"Distant": "Oddaljen razširjen č"})
    folder.write(folder.cases.assign(stage=stage), encoding="cp1250")
    levels = ["Localised", "Regional", "Oddaljen razširjen č"]
    folder.assert_same(variables={"stage": {"levels": levels, "missing": "Unknown"}})


def test_one_stray_byte_does_not_garble_the_rest(folder):
    path = folder.path / "cases.csv"
    path.write_bytes(
        path.read_text().replace("Colon", "Côlon").encode().replace(b"Lung", b"L\xfcng", 1)
    )
    with pytest.raises(InputError, match=r"line \d+: is not UTF-8"):
        folder.ingest()


def test_semicolons_and_decimal_commas(folder):
    cases = folder.cases.assign(age=folder.age_days / 365.241, years=folder.days / 365.241)
    folder.write(cases, sep=";", decimal=",")
    folder.rates.to_csv(folder.path / "rates.csv", sep=";", decimal=",", index=False)
    roles = {"birth_date": None, "age": "age", "exit_date": None, "follow_up": "years"}
    folder.assert_same(1e-10, columns=roles, units={"follow_up": "years"})


@pytest.mark.slow
def test_a_mark_that_may_group_thousands_must_be_settled(folder):
    folder.write(folder.cases.assign(days=folder.days.map("{:,}".format)))
    roles = {"exit_date": None, "follow_up": "days"}
    with pytest.raises(InputError, match=r"column 'days', row \d+.*Set registry.decimal"):
        folder.ingest(columns=roles)
    folder.assert_same(columns=roles, decimal="point")


@pytest.mark.parametrize("spelling", ["{}", "{}.0", "0{}", " {} "])
@pytest.mark.slow
def test_one_is_one_however_it_is_written(folder, spelling):
    codes = {
        name: (folder.cases[name].cat.codes + 1).map(spelling.format)
        for name in ("stage", "status", "sex")
    }
    folder.write(folder.cases.assign(**codes))
    folder.assert_same(
        status={"alive": "1", "dead": "02"},
        variables={
            "stage": {"levels": ["1", "2", "3"], "missing": "4"},
            "sex": {"labels": {"1": "F", "2": "M"}},
        },
    )


def test_codes_that_only_look_like_numbers_stay_apart(folder):
    stage = folder.cases.stage.cat.rename_categories(["1.1", "1.10", "NA", "no"])
    folder.write(folder.cases.assign(stage=stage))
    folder.assert_same(variables={"stage": {"levels": ["1.1", "1.10", "NA"], "missing": "no"}})


@pytest.mark.slow
def test_two_sheets_of_data_must_be_settled(folder):
    with pd.ExcelWriter(folder.path / "cases.xlsx") as book:
        folder.cases.head().to_excel(book, sheet_name="Old")
        folder.cases.to_excel(book, sheet_name="New")
    with pytest.raises(InputError, match=r"registry.sheet"):
        folder.ingest(path="cases.xlsx")
    folder.assert_same(path="cases.xlsx", sheet="New")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda lines: [*lines[:5], lines[5][:20], *lines[6:]], "row 6: has"),
        (lambda lines: [*lines[:5], lines[5] + ",extra", *lines[6:]], "row 6: has 12 fields"),
        (
            lambda lines: [
                *lines[:5],
                '"'.join(lines[5].rpartition(",")[::2]).replace('"', ',"'),
                *lines[6:],
            ],
            "never closed",
        ),
        (lambda lines: [*lines, "Total,600"], "'Total 600' looks like a total"),
        (lambda lines: lines[:1], "no rows"),
        (lambda lines: [], "is empty"),
        (lambda lines: [lines[0].replace("site", "stage"), *lines[1:]], "two columns are named"),
    ],
)
@pytest.mark.slow
def test_a_broken_file_loses_no_rows_silently(folder, damage, message):
    path = folder.path / "cases.csv"
    path.write_text("".join(line + "\n" for line in damage(path.read_text().splitlines())))
    with pytest.raises(InputError, match=message):
        folder.ingest()


@pytest.mark.slow
def test_limits(folder, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_FILE_BYTES", 1_000_000)
    (folder.path / "big.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 5_000_000))
    with zipfile.ZipFile(folder.path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("sheet.xml", b" " * 5_000_000)
    for name in ("big.csv.gz", "big.xlsx"):
        with pytest.raises(InputError, match="holds too much"):
            folder.ingest(path=name)
    for limit, message in (("MAX_COLUMNS", "over 9 columns"), ("MAX_ROWS", "over 9 rows")):
        monkeypatch.setattr(limits, limit, 9)
        with pytest.raises(InputError, match=message):
            folder.ingest()
