"""One simulated life table, written as each statistics office would, and drafted by `init`."""

import csv

import numpy as np
import pandas as pd
import pytest
import yaml

from stagesurv.commands.drafting.life_table import LifeTableDraft
from stagesurv.errors import InputError
from stagesurv.life_tables.labels import age_span, year_span
from stagesurv.messages import Notes
from stagesurv.messages.life_table import AGES_STOP_EARLY, MIDDLE_YEARS_USED
from stagesurv.messages.mortality import LIFE_TABLE_ENDS_TOO_YOUNG
from stagesurv.reading.formats import read_table
from stagesurv.reading.table import Request
from tests.life_tables.helpers import find_message

SEXES = ("Male", "Female")


def draft(folder, *names):
    cases = read_table(folder.path / "cases.csv", Request(None, "registry"))
    drafted = LifeTableDraft([folder.path / name for name in names], list(names), cases)
    drafted.match_to_cases(cases)
    lines = drafted.lines()
    return {"columns": None} | yaml.safe_load("\n".join(lines)), "\n".join(lines)


def assert_gives(folder, table, expected):
    ingested = folder.ingest(life_table={"columns": None} | table)
    keys = ["sex", "year", "age"]
    rates = ingested.life_table.set_index(keys).rate.sort_index()
    expected = expected.set_index(keys).rate.sort_index()
    assert rates.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(rates, expected, rtol=1e-9)
    return ingested.summary


def write_rows(path, rows, **options):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, **options).writerows(rows)


def with_total(rates):
    total = rates.groupby(["year", "age"]).rate.mean().reset_index().assign(sex="Total")
    return pd.concat([rates, total], ignore_index=True)


def abridged(rates, top):
    """Each band's rate at all its ages, with the band's first age."""
    rates = rates[rates.age <= top]
    rates = rates.assign(first=np.where(rates.age < 5, rates.age.clip(upper=1), rates.age // 5 * 5))
    return rates.assign(rate=rates.groupby(["sex", "year", "first"]).rate.transform("mean"))


@pytest.mark.parametrize(
    ("labels", "span"),
    [
        ("Y_LT1|Less than 1 year|<1 year|&lt;1 year|AGELT1|Under 1|Y_LT1:Less than 1 year", (0, 0)),
        ("Y67|67 years|067|67.0|Age 67", (67, -1)),
        ("Y1-4|AGE1-4|1-4 years|AGEGROUP_YEARS01-04|From 1 to 4 years|1\u20134", (1, 4)),
        ("Y_GE85|85 years or over|85 years and over|85+ years|AGE85PLUS|85 and older", (85, -1, 1)),
    ],
)
def test_age_labels(labels, span):
    assert {age_span(label) for label in labels.split("|")} == {(*span, False)[:3]}


def test_labels_that_are_no_age_or_year():
    assert not any(map(age_span, ["Y_OPEN", "01-Apr", "67.5", "4-1", "200", "6 months", ""]))
    assert not any(map(year_span, ["2010-06-30", "2011-2009", "10", "2010Q1", ""]))
    assert [year_span(label)[:2] for label in ("2009-11", "1999/00")] == [
        (2009, 2011),
        (1999, 2000),
    ]


def eurostat(folder):
    rates = with_total(folder.rates.query("age <= 95"))
    rates["label"] = ("Y" + rates.age.astype(str)).replace({"Y0": "Y_LT1", "Y95": "Y_GE95"})
    also = rates.query("age == 88").assign(label="Y_GE85")
    rates = pd.concat([rates, also]).assign(sex=lambda rows: rows.sex.str[0])
    indicators = {
        "DEATHRATE": rates.rate,
        "PROBDEATH": -np.expm1(-rates.rate),
        "LIFEXP": 1 / rates.rate,
    }
    return pd.concat(
        rates.assign(indic_de=name, geo=geo, value=values * factor)
        for name, values in indicators.items()
        for geo, factor in (("AA", 1.2), ("BB", 1))
    )


@pytest.mark.slow
def test_eurostat_as_tsv(folder):
    long = eurostat(folder)
    long["key"] = "A," + long.indic_de + "," + long.sex + "," + long.label + "," + long.geo
    long["value"] = long.value.map(repr) + np.where(long.year % 3, " ", " ep")
    wide = long.pivot(index="key", columns="year", values="value")
    wide[1990] = wide[2030] = ": "
    wide.columns = [f"{year} " for year in wide]
    wide.rename_axis("freq,indic_de,sex,age,geo\\TIME_PERIOD").to_csv(
        folder.path / "e.tsv", sep="\t"
    )
    expected = folder.rates.query("age <= 95")

    table = {"path": "e.tsv", "preset": "eurostat"}
    summary = assert_gives(folder, table | {"select": {"geo": ["BB"]}}, expected)
    assert (summary.life_table.unused_strata, summary.warnings) == (("T",), ())
    with pytest.raises(InputError, match=r"differ in 'geo'.*life_table.select"):
        assert_gives(folder, table, expected)
    with pytest.raises(InputError, match=r"select.geo: no row of e.tsv has 'CC'"):
        assert_gives(folder, table | {"select": {"geo": ["CC"]}}, expected)
    with pytest.raises(InputError, match=r"Set life_table.years_in to columns"):
        folder.ingest(life_table={"path": "e.tsv"})

    table, text = draft(folder, "e.tsv")
    assert table["select"] == {"indic_de": ["DEATHRATE"], "geo": ["FILL_IN"]}
    assert "'AA', 'BB'" in text
    table["select"]["geo"] = ["BB"]
    assert_gives(folder, table, expected)


def test_eurostat_as_csv(folder):
    long = eurostat(folder).query("geo == 'BB'").drop(columns=["age", "rate"])
    names = {"label": "age", "year": "TIME_PERIOD", "value": "OBS_VALUE"}
    long.rename(columns=names).assign(OBS_FLAG="").to_csv(folder.path / "e.csv", index=False)
    table, text = draft(folder, "e.csv")
    assert "CHECK" not in text
    assert_gives(folder, table, folder.rates.query("age <= 95"))


def test_an_open_band_ends_a_year_early_without_being_cut_short(folder):
    rates = folder.rates.query("age <= 85 or year > 2005")
    ages = rates.age.astype(str).mask((rates.age == 85) & (rates.year <= 2005), "Y_GE85")
    rates.assign(age=ages).to_csv(folder.path / "rates.csv", index=False)
    for warning in folder.ingest().summary.warnings:
        assert not warning.message.is_a(AGES_STOP_EARLY)


def test_the_world_health_organization(folder):
    expected = abridged(folder.rates, 85)
    bands = with_total(expected.query("age == first")).replace({"Total": "Both sexes"})
    wide = bands.pivot(index="age", columns=["year", "sex"], values="rate").sort_index(axis=1)
    labels = {0: "&lt;1 year", 1: "1-4 years", 85: "85+ years"}
    years, sexes = zip(*wide.columns, strict=True)
    rows = [["", "", *years], ["Indicator", "Age Group", *sexes]]
    for name, values in (("nqx - probability of dying", wide * 2), ("nMx - death rate", wide)):
        rows += [
            [name, labels.get(age, f"{age}-{age + 4} years"), *cells]
            for age, cells in values.iterrows()
        ]
    write_rows(folder.path / "who.csv", rows, quoting=csv.QUOTE_ALL)
    summary = assert_gives(folder, {"path": "who.csv", "preset": "who"}, expected)
    assert find_message(summary.warnings[:1], LIFE_TABLE_ENDS_TOO_YOUNG).parameter("age") == 85
    assert_gives(folder, draft(folder, "who.csv")[0], expected)


def test_the_united_nations(folder):
    rates = abridged(folder.rates, 100).assign(start=lambda rows: rows.year // 5 * 5)
    short = rates.groupby(["sex", "start", "first"]).rate.mean().reset_index()
    ends = {0: "0", 1: "1-4", 100: "100+"}
    pd.DataFrame(
        {
            "LocID": 1,
            "Location": "Nowhere",
            "Time": [f"{year}-{year + 5}" for year in short.start],
            "MidPeriod": short.start + 3,
            "SexID": (short.sex == "Female") + 1,
            "Sex": short.sex,
            "AgeGrp": [ends.get(age, f"{age}-{age + 4}") for age in short["first"]],
            "AgeGrpStart": short["first"],
            "mx": short.rate,
            "qx": -np.expm1(-5 * short.rate),
        }
    ).to_csv(folder.path / "un.csv", index=False)
    years = pd.DataFrame({"year": range(short.start.min(), short.start.max() + 5)})
    cells = rates[["sex", "age", "first"]].drop_duplicates().merge(years, how="cross")
    expected = cells.assign(start=cells.year // 5 * 5).merge(short)
    assert not assert_gives(folder, {"path": "un.csv", "preset": "un"}, expected).warnings
    assert_gives(folder, draft(folder, "un.csv")[0], expected)


@pytest.mark.parametrize("repeats_age", [True, False])
@pytest.mark.slow
def test_the_office_for_national_statistics(folder, repeats_age):
    rates = folder.rates.query("age <= 100")
    with pd.ExcelWriter(folder.path / "ons.xlsx") as book:
        pd.DataFrame([["Contents"], [1, "Notes"]]).to_excel(book, sheet_name="Contents")
        for year, block in rates.groupby("year"):
            men, women = (block[block.sex == sex].rate.to_numpy() for sex in SEXES)
            rows = [
                ["National life tables, simulated"],
                ["Males", "", "", "", "Females"],
                ["age", "mx", "qx", "", "age", "mx", "qx"],
                *(
                    [age, men[age], men[age] / 2, "", age, women[age], women[age] / 2]
                    for age in range(101)
                ),
            ]
            if not repeats_age:
                rows[1:3] = (
                    ["Age", "Males", "", "", "", "Females"],
                    ["x", "mx", "qx", "", "", "mx", "qx"],
                )
            name = f"{year - 1}-{year + 1}"
            pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)
    first, last = rates.year.min(), rates.year.max()
    outer = rates[rates.year.isin([first, last])].replace(
        {"year": {first: first - 1, last: last + 1}}
    )
    expected = pd.concat([rates, outer])
    summary = assert_gives(folder, {"path": "ons.xlsx", "preset": "ons"}, expected)
    assert Notes(summary.notes).has(MIDDLE_YEARS_USED)
    assert not summary.warnings
    assert_gives(folder, draft(folder, "ons.xlsx")[0], expected)


@pytest.mark.slow
def test_the_united_states_with_a_file_for_each_sex_and_year(folder):
    rates, names = folder.rates.query("age <= 99"), []
    for (sex, year), block in rates.groupby(["sex", "year"]):
        names.append(f"Table{len(names):02}.csv")
        rows = [
            [f"Table 2. Life table for {sex.lower()}s: Simulated States, {year}", "", ""],
            ["", "Probability of dying between ages x and x + 1", "Number surviving to age x"],
            ["Age (years)", "qx", "lx"],
            *(
                [f"{age}\u2013{age + 1}", -np.expm1(-rate), "99,000"]
                for age, rate in enumerate(block.rate)
            ),
            ["100 and over", "1.000000", "1,000"],
            ["SOURCE: a simulation.", "", ""],
        ]
        write_rows(folder.path / names[-1], rows)
    assert not assert_gives(folder, draft(folder, *names)[0], rates).warnings


@pytest.mark.slow
def test_files_for_each_sex_below_titles(folder):
    for sex, block in folder.rates.groupby("sex"):
        rows = [
            ["Life table functions, simulated"],
            [sex],
            ["", "", "", "o"],
            ["Year", "x", "q(x)", "l(x)"],
        ]
        rows += [
            [row.year, row.age, -np.expm1(-row.rate), 1000 - row.age] for row in block.itertuples()
        ]
        write_rows(folder.path / f"PerLifeTables_{sex[0]}_Hist.csv", rows)
    paths = {sex: f"PerLifeTables_{sex[0]}_Hist.csv" for sex in SEXES}
    assert_gives(folder, {"path": paths, "preset": "ssa"}, folder.rates)
    assert_gives(folder, draft(folder, *paths.values())[0], folder.rates)


def test_a_draft_for_the_human_mortality_database(folder):
    wide = with_total(folder.rates).pivot(index=["year", "age"], columns="sex", values="rate")
    body = (
        wide.rename_axis(["Year", "Age"]).reset_index().to_string(index=False, float_format="%.7f")
    )
    title = "Nowhere, Death rates (period 1x1), \tLast modified: 01 Jan 2020\n\n"
    (folder.path / "Mx_1x1.txt").write_text(title + body)
    table, text = draft(folder, "Mx_1x1.txt")
    assert table["preset"] == "hmd"
    assert "CHECK" not in text
    assert_gives(folder, table, folder.rates)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta"])
@pytest.mark.slow
def test_years_as_columns_per_thousand(folder, ending):
    wide = folder.rates.pivot(index=["sex", "age"], columns="year", values="rate") * 1000
    if ending == "dta":
        # A name in Stata cannot start with a digit.
        wide = wide.add_prefix("y")
    wide = wide.reset_index()
    wide = wide[wide.columns[::-1]] if ending == "csv" else wide
    path = folder.path / f"wide.{ending}"
    if ending == "dta":
        wide.to_stata(path, write_index=False)
    else:
        (wide.to_excel if ending == "xlsx" else wide.to_csv)(path, index=False)
    table, text = draft(folder, path.name)
    assert "per: 1000   # CHECK" in text
    assert_gives(folder, table, folder.rates)


def test_a_draft_asks_which_code_is_which(folder):
    rates = folder.rates.assign(sex=(folder.rates.sex == "Female") + 1)
    rates.to_csv(folder.path / "rates.csv", index=False)
    table, text = draft(folder, "rates.csv")
    assert table["recode"] == {"sex": {"Female": [2], "Male": [1]}}
    assert "CHECK: which is which?" in text
    assert "1's are like men's" in text
    folder.write(folder.cases.assign(sex=(folder.cases.sex == "Female") + 1))
    assert "CHECK: sex is matched by code" in draft(folder, "rates.csv")[1]


def test_a_draft_finds_the_variables_that_both_files_have(folder):
    parts = [
        folder.rates.assign(dep=dep, rate=folder.rates.rate * (1 + dep / 10)) for dep in (1, 2)
    ]
    pd.concat(parts).to_csv(folder.path / "rates.csv", index=False)
    folder.write(folder.cases.assign(dep=folder.cases.index % 2 + 1))
    assert draft(folder, "rates.csv")[0]["by"] == ["sex", "dep"]
