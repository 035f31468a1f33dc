"""Which tumours count for incidence, and in which years."""

import numpy as np
import pandas as pd
import pytest
import yaml

from stagesurv.analysis.planning import make_plan
from stagesurv.errors import InputError
from stagesurv.messages.rates import RULES_UNDECLARED
from stagesurv.paths import RESOURCES
from stagesurv.quality.registered_years import unregistered_years
from stagesurv.rates.ages import completed_years_by_calendar, starts_of_groups
from stagesurv.rates.counting import PRESET_RULES
from tests.rates.yearbook import Yearbook, row_of, sound_cases, with_tumours

CASES = sound_cases()


@pytest.mark.slow
def test_no_rule_of_survival_reaches_incidence(tmp_path):
    cases = CASES.assign(id=range(240), patient=range(240), basis="tissue", kind="malignant")
    changes = [
        {"patient": 0},
        {"age": 3.5},
        {"age": 101.5},
        {"basis": "certificate", "status": "dead", "exit": "2018-06-01"},
        {"basis": "autopsy", "status": "dead", "exit": "2018-06-01"},
        {"exit": "2018-06-01"},
        {"status": "?"},
        {"exit": "2017-01-01"},
        {"exit": "soon"},
        {"age": -4.5},
        {"sex": ""},
        # These do not count, though the first rule that excludes them is one of survival.
        {"basis": "certificate", "kind": "benign"},
        {"status": "?", "diagnosed": "unknown"},
        {"basis": "autopsy", "diagnosed": "2009-06-01"},
    ]
    changes = [{"id": 1000 + n, "patient": 1000 + n} | row for n, row in enumerate(changes)]
    registry = {
        "columns": {"id": "id", "patient": "patient"},
        "variables": {"kind": {}},
        "rules": {
            "death_certificate_only": {"column": "basis", "values": ["certificate"]},
            "autopsy": {"column": "basis", "values": ["autopsy"]},
            "exclude": {"not malignant": {"where": {"kind": ["benign"]}}},
            "invalid_records": "set_aside",
        },
    }
    cases = pd.concat([with_tumours(cases, *changes), cases.iloc[[5]]])
    book = Yearbook(tmp_path, cases, registry)
    tumours = book.tumours()
    others = tumours[tumours["site_row"] < 0]
    assert (len(tumours), len(others), tumours["person"].nunique()) == (251, 11, 250)
    assert (others["known_at_death"].sum(), others["follow_up"].isna().sum()) == (2, 3)
    assert sorted(set(others["age"])) == [-1, 3, 60, 101]
    assert not book.summary.undeclared_rules

    steps = book.flow("Colon").values()
    left_out = {kind: sum(n for to, n in steps if to == kind) for kind in ("both", "survival")}
    assert left_out == {"both": 4, "survival": 11}
    # A tumour's key finds it in the cohort, whose rows the imputations are of.
    patients = tumours[tumours["site_row"] >= 0]
    cohort = book.cohorts.patients[book.units["Colon"]].iloc[patients["site_row"]]
    assert list(cohort["diagnosis_date"]) == list(patients["diagnosis_date"])
    assert list(cohort["sex"]) == list(patients["sex"])

    shuffled = Yearbook(tmp_path, cases.sample(frac=1, random_state=1), registry)
    assert shuffled.summary.sites == book.summary.sites


@pytest.mark.parametrize(
    ("applies_to", "counted", "undeclared"),
    [
        (None, 0, ["state is deleted", "untraced", "resident"]),
        ({"untraced": "survival", "state": "both", "resident": "both"}, 1, []),
        ({"untraced": "both", "state is deleted": "survival", "resident": "survival"}, 2, []),
    ],
)
def test_the_config_says_what_its_rules_apply_to(tmp_path, applies_to, counted, undeclared):
    cases = CASES.assign(traced="yes", state="final", resident="yes")
    cases = with_tumours(cases, {"traced": "no"}, {"state": "deleted"}, {"resident": "no"})
    registry = {
        "variables": {"traced": {}, "resident": {}, "state": {"exclude": ["deleted"]}},
        "rules": {"exclude": {"untraced": {"where": {"traced": ["no"]}}}},
    }
    keys = {"applies_to": applies_to} if applies_to else {}
    book = Yearbook(tmp_path, cases, registry, select={"resident": "yes"}, **keys)
    assert (book.tumours()["site_row"] < 0).sum() == counted
    assert book.summary.undeclared_rules == undeclared


@pytest.mark.slow
def test_a_rule_of_unknown_kind_is_warned_of_only_if_there_is_incidence(tmp_path):
    cases = with_tumours(CASES.assign(resident="yes"), {"resident": "no"})
    keys = {"select": {"resident": "yes"}, "levels": ["Colon"]}
    book = Yearbook(tmp_path, cases, {"variables": {"resident": {}}}, **keys)

    def is_warned(config):
        warnings = make_plan(config, book.cohorts).warnings
        return any(warning.message.is_a(RULES_UNDECLARED) for warning in warnings)

    assert not is_warned(book.config)
    assert is_warned(book.config.but(population=object()))


@pytest.mark.parametrize("name", ["untraced", "age"])
def test_applies_to_is_checked(tmp_path, name):
    with pytest.raises(InputError, match=f"applies_to.{name}"):
        Yearbook(tmp_path, CASES, applies_to={name: "both"})


def test_it_is_known_what_every_rule_of_a_preset_applies_to():
    presets = yaml.safe_load((RESOURCES / "presets" / "registry.yaml").read_bytes()).values()
    names = {name for preset in presets for name in preset.get("rules", {}).get("exclude", {})}
    names |= {
        f"{name} is {code}"
        for preset in presets
        for name, variable in preset.get("variables", {}).items()
        for code in variable.get("exclude", ())
    }
    assert names <= set(PRESET_RULES)


@pytest.mark.parametrize(("site_groups", "in_bladder"), [("icd10", 1), ("nordcan", 3)])
def test_tumours_that_are_not_malignant_count_only_where_a_group_names_them(
    tmp_path, site_groups, in_bladder
):
    cases = with_tumours(
        CASES.assign(morphology="8140/3"),
        {"site": "C67"},
        {"site": "D09.0"},
        {"site": "C67", "morphology": "8130/2"},
        {"site": "D01.0"},
        {"morphology": "8140/2"},
    )
    book = Yearbook(
        tmp_path,
        cases,
        {"variables": {"morphology": {}}},
        site_groups=site_groups,
        morphology="morphology",
    )
    assert len(book.tumours("Bladder")) == in_bladder
    assert len(book.tumours("Colon")) == 240
    assert len(book.tumours("All sites")) == 240 + in_bladder


def test_a_site_without_survival_has_incidence(tmp_path):
    book = Yearbook(tmp_path, with_tumours(CASES, *[{"site": "C91.0", "age": 4.5}] * 12))
    assert book.units["Leukaemia"] not in book.cohorts.patients
    rates = book.tables("Leukaemia")["rates"]
    assert row_of(rates, age_group="0-4")["estimate"] == pytest.approx(1e5 * 12 / 20_000)


def test_age_is_counted_by_the_calendar():
    births = np.array(["1951-03-01", "1951-03-02", "1952-02-29", "1952-02-29"], "M8[D]")
    diagnoses = np.array(["2001-03-01", "2001-03-01", "2001-02-28", "2001-03-01"], "M8[D]")
    days = (diagnoses - births).astype(int)
    assert list(completed_years_by_calendar(diagnoses, days)) == [50, 49, 48, 49]


def test_the_limits_of_age_groups_follow_from_their_middles():
    assert starts_of_groups(np.array([0.5, 3, 32.5, 47.5, 52.5, 57.5])) == tuple(range(0, 60, 5))
    assert starts_of_groups(np.array([30.0, 50, 60, 70, 80])) == (0, 45, 55, 65, 75)


def test_rates_are_in_no_finer_age_groups_than_the_cases(tmp_path):
    first_ages = (CASES["age"] // 10 * 10).astype(int)
    cases = CASES.assign(age=[f"{age}-{age + 9}" for age in first_ages])
    rates = Yearbook(tmp_path, cases, levels=["Colon"]).tables()["rates"]
    assert row_of(rates, age_group="50-59")["estimate"] == pytest.approx(1e5 * 50 / 40_000)


def test_the_years_that_are_not_wholly_registered():
    dates = pd.to_datetime(sound_cases(per_year=300)["diagnosed"])

    def lacking(kept):
        return unregistered_years(kept.to_numpy(), 2011, 2020)

    assert lacking(dates) == ()
    assert lacking(dates.dt.to_period("M").dt.to_timestamp()) == ()
    assert lacking(dates.where(dates > "2012", pd.Timestamp("2011-07-01"))) == ()
    assert lacking(dates[dates.between("2011-03-01", "2020-10-31")]) == (2011, 2020)
    assert lacking(dates[dates.dt.year != 2015]) == (2015,)
    assert lacking(dates[(dates > "2014") | (dates.index % 100 == 0)]) == (2011, 2012, 2013)
