"""A population is read in each layout, and one that does not match the cases is named."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.errors import InputError
from stagesurv.messages import population as messages
from stagesurv.pipeline.ingesting import counts_bytes, stored_counts
from stagesurv.population.reading import from_frames
from tests.life_tables.helpers import find_message


def test_totals_of_every_kind_are_not_counted_twice(nation):
    table = nation.population
    children = nation.with_totals(table[table.start < 15], "age", "0-14")
    table = pd.concat([children, table[table.start >= 15].drop(columns="start")])
    all_ages = nation.with_totals(nation.population, "age", "Yhteensä")
    table = pd.concat([table, all_ages[all_ages.age == "Yhteensä"]])
    table = nation.with_totals(nation.with_totals(table, "sex", "Molemmat"), "region", "Koko maa")
    nation.assert_residents(nation.read(table))
    nation.assert_residents(nation.read(table, by=["sex"]), ["sex"])


@pytest.mark.parametrize("has_total", [False, True])
def test_a_variable_that_the_cases_lack_is_added_up(nation, has_total):
    table = nation.population.rename(columns={"region": "origin"})
    table = nation.with_totals(table, "origin", "Any") if has_total else table
    with pytest.raises(InputError, match="They differ in 'origin'"):
        nation.read(table, by=["sex"])
    nation.assert_residents(nation.read(table, by=["sex"], sum_over=["origin"]), ["sex"])


@pytest.mark.parametrize(("across", "key"), [("year", "years_in"), ("age", "ages_in")])
def test_years_or_ages_across_the_columns(nation, across, key):
    labels = [name for name in ("year", "sex", "region", "age") if name != across]
    table = nation.population.pivot_table("population", labels, across, sort=False).reset_index()
    with pytest.raises(InputError, match=f"Set population.{key} to columns"):
        nation.read(table)
    nation.assert_residents(nation.read(table, **{key: "columns"}))


def test_a_file_for_each_year_with_a_column_for_each_sex(nation):
    table = nation.with_totals(nation.population, "age", "All")
    for year, rows in table.groupby("year"):
        wide = rows.pivot_table("population", ["age", "region"], "sex", "sum", sort=False)
        nation.write(f"residents_{year}.csv", wide.reset_index())
    columns = {"population": {"Male": "Male", "Female": "Female"}}
    nation.assert_residents(nation.read(path="residents_*.csv", years_in="sheets", columns=columns))


def test_single_ages_in_some_years_are_joined_into_the_groups_of_the_others(nation):
    table = nation.population
    is_split = (table.year == 2021) & (table.start < 85)
    singles = table[is_split].merge(pd.Series(range(5), name="offset"), "cross")
    singles = singles.assign(age=singles.start + singles.offset, population=singles.population / 5)
    nation.assert_residents(nation.read(pd.concat([table[~is_split], singles[list(table)]])))


def test_districts_are_added_up_by_a_recode_and_first_ages_stand_for_groups(nation):
    table = nation.population.assign(age=nation.population.start)
    north = table[table.region == "North"].assign(population=lambda rows: rows.population / 2)
    table = pd.concat([table[table.region != "North"], *(north.assign(region=n) for n in "AB")])
    nation.assert_residents(nation.read(table, recode={"region": {"North": ["A", "B"]}}))


def test_thousands_are_refused_until_their_key_is_set(nation):
    table = nation.population.assign(population=nation.population.population / 1000)
    with pytest.raises(InputError, match=r"set population\.per to 1000"):
        nation.read(table)
    nation.assert_residents(nation.read(table, per=1000))


@pytest.mark.parametrize(
    ("kept", "error"),
    [
        ("year != 2021", r"no residents for 2021.*annual_report\.last_year"),
        ("year != 2019", "no residents for 2019"),
        ("start != 40", "no residents aged 40-44"),
        ("start >= 15", "no residents aged 0-14"),
        ("start < 85", r"no residents aged 85\+"),
        ("sex == 'Male'", "no rows for the cases' sex 'Female'"),
        ("region == 'North'", "no rows for the cases' region 'South'"),
        ("region == 'North' or year != 2020", "no residents for '2020, Female, South'"),
    ],
)
def test_what_the_population_lacks_is_named(nation, kept, error):
    with pytest.raises(InputError, match=error):
        nation.read(nation.population.query(kept))


def test_a_cell_with_more_cases_than_residents_is_named(nation):
    table = nation.population
    table = table.assign(population=table.population.mask(table.start == 60, 2))
    with pytest.raises(InputError, match="more cases than residents aged 60-64 in 2018"):
        nation.read(table)


def scaled(table, rows, factor):
    return table.assign(population=table.population * np.where(table.eval(rows), factor, 1))


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda table: table[table.year > 2018], messages.POPULATION_STARTS_LATE),
        (lambda table: scaled(table, "year == 2020", 1.2), messages.COUNTS_JUMP),
        (lambda table: scaled(table, "year > 0", 0.02), messages.INCIDENCE_IMPLAUSIBLE),
        (
            lambda table: scaled(table, "region == 'South'", 3),
            messages.INCIDENCE_OF_LEVEL_IMPLAUSIBLE,
        ),
        (
            lambda table: table.replace({"Male": "Female", "Female": "Male"}),
            messages.POPULATION_SEXES_SWAPPED,
        ),
        (
            lambda table: pd.concat([table, table[table.region == "North"].assign(region="West")]),
            messages.COUNTS_OF_LEVELS_WITHOUT_CASES,
        ),
    ],
)
def test_an_unusual_population_gets_its_warning(nation, change, warning):
    warnings = nation.read(change(nation.population)).warnings
    assert [found.code for found in warnings] == [warning.code]


def test_a_low_incidence_is_implausible_only_for_all_cancers(nation):
    table = scaled(nation.population, "year > 0", 100)
    assert nation.read(table).warnings == ()
    nation.cases["site"] = [f"C{15 + number % 20}" for number in nation.cases.index]
    find_message(nation.read(table).warnings, messages.INCIDENCE_IMPLAUSIBLE)


def test_a_registry_of_one_sex_takes_that_sex_by_its_code(nation):
    nation.cases = nation.cases[nation.cases.sex == "Female"]
    table = nation.population.replace({"Male": "0", "Female": "1"})
    counts = nation.read(table, aliases={"sex": {"Female": ["1"]}})
    assert counts.population.person_years.sum() == table.population[table.sex == "1"].sum()
    assert counts.warnings == ()
    warnings = nation.read(table, aliases={"sex": {"Female": ["0"]}}).warnings
    find_message(warnings, messages.POPULATION_SEXES_SWAPPED)


def test_the_code_of_a_total_is_not_taken_for_a_sex(nation):
    nation.cases = nation.cases.replace({"Male": "0", "Female": "1"})
    table = nation.with_totals(nation.population.replace({"Male": "1", "Female": "2"}), "sex", "0")
    with pytest.raises(InputError, match="has the code of the file's total"):
        nation.read(table)


def test_data_frames_and_the_working_file_give_what_the_files_do(nation):
    counts = nation.read(deaths=nation.deaths)
    frames = (table.drop(columns="start") for table in (nation.population, nation.deaths))
    (nation.folder / "stored").write_bytes(counts_bytes(counts))
    for other in (
        from_frames(*frames, nation.cases, "site", ["sex", "region"]),
        stored_counts(nation.folder / "stored"),
    ):
        pd.testing.assert_frame_equal(other.population, counts.population)
        pd.testing.assert_frame_equal(other.deaths, counts.deaths)
