"""Each death from a tumour is counted once, and every other death is accounted for."""

import pandas as pd
import pytest

from stagesurv.errors import InputError
from stagesurv.messages import population as messages
from stagesurv.population.causes import causes_in_group, code_of, sites_in, subsites_of
from tests.life_tables.helpers import find_message


def by_code(counts):
    return counts.deaths.groupby("code").deaths.sum().to_dict()


def by_site(table):
    return table.groupby("site").deaths.sum().to_dict()


def left_out(counts):
    notes = [note for note in counts.notes if note.is_a(messages.COUNTS_LEFT_OUT)]
    return {note.parameter("reason").code: note.parameter("count") for note in notes}


@pytest.mark.parametrize(
    ("label", "code"),
    [
        ("c187", "C18.7"),
        ("C33_C34", "C33-C34"),
        ("Trachea and lung (C33-34)", "C33-C34"),
        ("C88, C90 and C96", "C88, C90, C96"),
        ("C00-C97 excluding C44", "C00-C43, C45-C97"),
        ("Skin, excluding melanoma (C44)", "C44"),
        ("C56, C57.0\u2013C57.4", "C56.0-C57.4"),
        ("All causes", ""),
    ],
)
def test_the_codes_in_a_label(label, code):
    assert code_of(subsites_of(label)) == code


def test_a_range_belongs_to_a_group_only_if_it_lies_within():
    codes = ["C18.7", "C19-C20", "C18-C21", "C34", "C00-C97"]
    cases = {"C18.7": 100, "C34": 20, "C44": 100}
    inside, straddling = causes_in_group(codes, sites_in("C18-C20"), cases)
    assert (inside, straddling) == (["C18.7", "C19-C20"], ["C18-C21", "C00-C97"])
    assert causes_in_group(codes, sites_in("C00-C43", "C45-C97"), cases) == (codes, [])
    assert causes_in_group(codes, sites_in("C00-C32", "C35-C97"), cases)[1] == ["C00-C97"]


def test_a_range_beside_its_parts_keeps_only_the_rest(nation):
    table = nation.with_totals(nation.deaths, "site", "Malignant neoplasms (C00-C97)")
    counts = nation.read(deaths=table[table.site != "C34"])
    expected = by_site(nation.deaths)
    expected["C00-C17, C19-C60, C62-C97"] = expected.pop("C34")
    assert by_code(counts) == expected
    assert counts.warnings == ()


def test_a_code_without_a_subsite_is_no_total(nation):
    colon = nation.deaths[nation.deaths.site == "C18"]
    table = pd.concat([nation.deaths, colon.assign(site="C18.7", deaths=2 * colon.deaths)])
    assert by_code(nation.read(deaths=table)) == by_site(table)


def test_ranges_that_cross_are_refused(nation):
    with pytest.raises(InputError, match="share some codes"):
        nation.read(deaths=nation.deaths.replace({"C18": "C18-C20", "C34": "C19-C21"}))


def test_every_death_that_is_left_out_is_counted(nation):
    row = nation.deaths.iloc[[-1]]
    others = [
        row.assign(site="I21", deaths=500),
        row.assign(age="Unknown", deaths=3),
        row.assign(year=2030, deaths=40),
        row.assign(site="Ill-defined", deaths=12),
    ]
    counts = nation.read(deaths=pd.concat([nation.deaths, *others]))
    assert by_code(counts) == by_site(nation.deaths)
    assert left_out(counts) == {
        messages.OF_OTHER_CAUSES.code: "500 deaths",
        messages.OF_UNKNOWN_AGE.code: "under 10 deaths",
        messages.OF_OTHER_YEARS.code: "40 deaths",
        messages.OF_UNKNOWN_CAUSES.code: "12 deaths",
    }
    find_message(counts.warnings, messages.CAUSES_NOT_UNDERSTOOD)


def test_fewer_years_other_age_groups_and_no_rows_for_zeros(nation):
    table = nation.deaths.query("year > 2018 and deaths > 0")
    start = (table.start // 10 * 10).clip(upper=80)
    table = table.assign(age=[f"{age}-{age + 9}" if age < 80 else "80+" for age in start])
    table = table.groupby(["year", "sex", "age", "site"]).deaths.sum().reset_index()
    counts = nation.read(deaths=table)
    assert by_code(counts) == by_site(table)
    assert sorted(set(counts.deaths.age_from)) == [0, 5, 10, 15, *range(20, 90, 10)]
    assert set(counts.deaths.year) == {2019, 2020, 2021}
    assert counts.warnings == ()


@pytest.mark.parametrize("sign", ["<3", "..", "-", ""])
def test_a_suppressed_cell_is_never_zero_in_silence(nation, sign):
    is_hidden = nation.deaths.deaths.isin([1, 2])
    table = nation.deaths.assign(deaths=nation.deaths.deaths.astype(str).mask(is_hidden, sign))
    with pytest.raises(InputError, match=r"set mortality\.suppressed"):
        nation.read(deaths=table)
    counts = nation.read(deaths=table, mortality={"suppressed": 1.5})
    assert counts.deaths.deaths.sum() == nation.deaths.deaths.sum()
    assert [warning.code for warning in counts.warnings] == ["suppressed_deaths_assumed"]


def test_a_dash_in_place_of_every_zero_means_none(nation):
    table = nation.deaths.assign(deaths=nation.deaths.deaths.astype(str).replace("0", "-"))
    counts = nation.read(deaths=table)
    assert by_code(counts) == by_site(nation.deaths)
    assert messages.BLANKS_MEAN_NO_DEATHS() in counts.notes


def test_named_sites_are_matched_by_name_or_by_a_recode(nation):
    names = {"C18": "Colon", "C34": "Lung", "C61": "Prostate"}
    nation.cases = nation.cases.replace(names)
    with pytest.raises(InputError, match=r"Say which is which with mortality\.recode"):
        nation.read(deaths=nation.deaths)
    table = nation.deaths.replace({"C18": "Cancer of the colon", "C61": "Prostata"})
    recode = {"site": {"Lung": ["C33-C34"], "Prostate": ["Prostata"]}}
    counts = nation.read(deaths=table, mortality={"recode": recode})
    assert by_code(counts) == by_site(nation.deaths.replace(names))


def test_swapped_sexes_and_ages_that_stop_early_are_refused(nation):
    with pytest.raises(InputError, match="the sexes seem swapped"):
        nation.read(deaths=nation.deaths.replace({"Male": "Female", "Female": "Male"}))
    with pytest.raises(InputError, match="is the oldest age in the file"):
        nation.read(deaths=nation.deaths.query("start < 75"))


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda table: table.query("site != 'C34'"), messages.SITES_WITHOUT_DEATHS),
        (lambda table: table.query("year != 2019"), messages.DEATHS_LACK_YEARS),
        (lambda table: table.assign(deaths=table.deaths * 0.77), messages.DEATHS_NOT_WHOLE),
        (lambda table: table.assign(deaths=table.deaths * 10), messages.DEATHS_EXCEED_CASES),
        (lambda table: table.query("year < 2021 or sex == 'Male'"), messages.COUNTS_JUMP),
    ],
)
def test_unusual_deaths_get_their_warning(nation, change, warning):
    warnings = nation.read(deaths=change(nation.deaths)).warnings
    assert [found.code for found in warnings] == [warning.code]
