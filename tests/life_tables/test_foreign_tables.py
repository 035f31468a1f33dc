"""Life tables whose headers, labels and layout no list of ours knows."""

import numpy as np
import pandas as pd
import pytest
import yaml

from stagesurv.commands.drafting.life_table import LifeTableDraft
from stagesurv.errors import InputError
from stagesurv.life_tables.labels import Span, age_spans, spans_around_middles, year_span
from stagesurv.life_tables.reading import read_life_table
from stagesurv.notebook.patients import as_table
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.schema import parse
from tests.life_tables.test_layouts import write_rows

RATES = pd.MultiIndex.from_product(
    [["Female", "Male"], [2019, 2020], range(100)], names=["sex", "year", "age"]
).to_frame(index=False)
RATES["rate"] = np.where(RATES.sex == "Male", 2.2e-5, 1.4e-5) * np.exp(0.1 * RATES.age) + 2e-4
RATES["rate"] = (RATES.rate * 0.99 ** (RATES.year - 2019)).round(6)
CASES = pd.DataFrame({"sex": ["Female", "Male", "Male"], "dep": [1, 2, 3]})


def draft(folder, *names):
    cases = as_table("cases", CASES, CASES.index)
    drafted = LifeTableDraft([folder / name for name in names], list(names), cases)
    drafted.match_to_cases(cases)
    lines = drafted.lines()
    return yaml.safe_load("\n".join(lines)), "\n".join(lines)


def assert_reads_the_rates(folder, keys):
    raw = read_life_table(parse(LifeTableSettings, keys), folder)
    assert raw.kind == "rate"
    frame = raw.frame.sort_values(["stratum", "year", "age"])
    np.testing.assert_allclose(frame.value / raw.settings.per, RATES.rate)
    assert frame.age.tolist() == RATES.age.tolist()


@pytest.mark.parametrize(
    "labels",
    [
        "Moins de 1 an|1 à 4 ans|5 à 84 ans|85 ans et plus",
        "0 år|1-4 år|5-84 år|över 84 år",
        "1歳未満|1~4歳|5~84歳|85歳以上",
    ],
)
def test_bands_of_age_in_any_language(labels):
    infants, *others = age_spans(labels.split("|"))
    assert (infants.first, max(infants.last, 0)) == (0, 0)
    assert others == [Span(1, 4), Span(5, 84), Span(85, is_marked=True)]


def test_single_ages_whose_word_changes_with_the_number():
    labels = [f"{age} {'год' if age % 10 == 1 else 'лет'}" for age in range(60, 100)]
    assert age_spans(labels) == [Span(age) for age in range(60, 100)]
    spans = age_spans(["1 Jahr", "unter 1 Jahr", "2 Jahre", "C18", "67.5"])
    assert spans == [Span(1), Span(0, 0), Span(2), None, None]


def test_years_with_a_mark():
    assert {year_span(label) for label in ("2022*", "2022 (p)", "2022JJ00")} == {Span(2022, 2022)}


@pytest.mark.parametrize("middles", ["0.5 3 7.5 12.5 17.5 25", "0 2,5 7 12 17 22"])
def test_bands_named_by_their_middles(middles):
    bands = [Span(0, 0), Span(1, 4), Span(5, 9), Span(10, 14), Span(15, 19), Span(20)]
    assert spans_around_middles(middles.split()) == bands
    assert spans_around_middles(["0", "1", "5", "10", "15", "20"]) == []


def test_percentages_with_foreign_ages(tmp_path):
    table = RATES.assign(age=RATES.age.map("{} ans".format), rate=RATES.rate.map("{:.4%}".format))
    table.to_csv(tmp_path / "lt.csv", index=False)
    assert_reads_the_rates(tmp_path, draft(tmp_path, "lt.csv")[0])


def test_ages_across_the_columns(tmp_path):
    RATES.pivot_table("rate", ["sex", "year"], "age").to_csv(tmp_path / "lt.csv")
    assert_reads_the_rates(tmp_path, draft(tmp_path, "lt.csv")[0])


def test_meaningless_headers_beside_decoys(tmp_path):
    death = 1 - np.exp(-RATES.rate)
    alive = 1e5 * (1 - death).groupby([RATES.sex, RATES.year]).cumprod()
    columns = [alive, alive * death, death, RATES.rate, RATES.age, RATES.year]
    table = pd.DataFrame(dict(zip("abcdef", columns, strict=True)))
    table.assign(g=np.where(RATES.sex == "Male", 8, 7)).to_csv(tmp_path / "lt.csv", index=False)
    keys, _ = draft(tmp_path, "lt.csv")
    assert keys["recode"] == {"sex": {"Female": [7], "Male": [8]}}
    assert_reads_the_rates(tmp_path, keys)
    drafted = LifeTableDraft([tmp_path / "lt.csv"], ["lt.csv"], None)
    assert (drafted.sex_by_code, drafted.last_year) == ({"7": "Female", "8": "Male"}, 2020)


def test_unnamed_columns_for_the_sexes_or_for_counts(tmp_path):
    wide = RATES.pivot_table("rate", ["year", "age"], "sex").set_axis(["v2", "v1"], axis=1)
    wide.to_csv(tmp_path / "lt.csv")
    assert draft(tmp_path, "lt.csv")[0]["columns"]["rate"] == {"Female": "v2", "Male": "v1"}
    residents = 60_000 - 590 * RATES.age
    counts = RATES.assign(v1=residents, v2=(residents * RATES.rate).round()).drop(columns="rate")
    counts.to_csv(tmp_path / "lt.csv", index=False)
    columns = draft(tmp_path, "lt.csv")[0]["columns"]
    assert (columns["deaths"], columns["population"]) == ("v2", "v1")


def write_blocks(folder, headings):
    for year, rows in RATES.groupby("year"):
        women, men = (rows.rate[rows.sex == sex] for sex in ("Female", "Male"))
        body = [[age, m, "", age, f] for age, m, f in zip(range(100), men, women, strict=True)]
        top = [[headings[0], "", "", headings[1], ""], ["age", "mx", "", "age", "mx"]]
        write_rows(folder / f"lt{year}.csv", [*top, *body])


def test_a_sex_within_the_heading_of_a_block(tmp_path):
    write_blocks(tmp_path, ["National life tables, Males", "National life tables, Females"])
    assert_reads_the_rates(tmp_path, draft(tmp_path, "lt2019.csv", "lt2020.csv")[0])


def test_blocks_that_cannot_be_told_apart_are_refused(tmp_path):
    write_blocks(tmp_path, ["Table A", "Table B"])
    keys = {"path": "lt*.csv", "years_in": "sheets", "columns": {"age": "age", "rate": "mx"}}
    with pytest.raises(InputError, match="several columns named 'mx'"):
        read_life_table(parse(LifeTableSettings, keys | {"by": []}), tmp_path)
    with pytest.raises(InputError, match="several columns named 'mx'"):
        draft(tmp_path, "lt2019.csv")


def test_only_sex_is_said_to_be_like_men_and_women(tmp_path):
    tables = [RATES.assign(dep=dep, rate=RATES.rate * (0.8 + dep / 10)) for dep in (1, 2, 3)]
    pd.concat(tables).replace({"Male": "1", "Female": "2"}).to_csv(tmp_path / "lt.csv", index=False)
    _, text = draft(tmp_path, "lt.csv")
    assert "dep is matched by code to the table's '1', '2', '3'\n" in text
