"""Ordinary oddities of a registry's file, and keys that meet each other."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.planning import make_plan
from stagesurv.errors import InputError
from stagesurv.messages.codes import LEVEL_IS_NO_STAGE
from stagesurv.messages.cohort import (
    BENIGN_TUMOURS_COUNTED,
    SITE_GROUP_NEEDS_SUBSITES,
    SITE_NAMES_UNKNOWN,
)
from stagesurv.messages.multi_site import (
    DERIVED_ESTIMATES_NEED_POHAR_PERME,
    LAST_YEAR_INCOMPLETE,
    ONLY_REPORTED_SITES,
    STAGES_ONLY_IN_SOME_YEARS,
    STRAY_EARLY_DIAGNOSES,
)
from stagesurv.settings.validation import Validation
from stagesurv.studies.resampling import design_studies
from tests.annual import nations
from tests.annual.nations import Registry, places_warned_of, rows_of, sites_of, with_codes

STAGED = {"stage": "stage", "imputation": {"m": 2}, "times": [1], "levels": ["Colon"]}
PERIODS = ["2008-2012", "2013-2017", "2018-2022"]


def sites_in_index(plan):
    return {name for name, site in sites_of(plan).items() if site.site_group.in_index}


def with_undeclared_stage(cases):
    """Return a registry whose stage is called `extent`, so that the config lists no levels."""
    extent = cases.stage.mask(cases.stage == "Unknown", "")
    return Registry(cases.drop(columns="stage").assign(extent=extent))


@pytest.mark.slow
def test_a_sound_file_gets_no_warning(whole_registry):
    assert not whole_registry.plan(stage="stage").warnings
    assert not whole_registry.plan(site="site", levels=["Colon"]).warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("date", "warning", "key"),
    [
        ("2025-03-01", LAST_YEAR_INCOMPLETE, "last_year"),
        ("2003-03-01", STRAY_EARLY_DIAGNOSES, "select"),
    ],
)
def test_a_stray_year_is_warned_of(colon, date, warning, key):
    diagnosed = pd.Timestamp(date)
    stray = colon.head(1).assign(
        diagnosis_date=diagnosed, exit_date=diagnosed + pd.Timedelta(days=50), status="Dead"
    )
    registry = Registry(pd.concat([stray, colon]))
    assert places_warned_of(registry.plan(), warning) == [f"annual_report.{key}"]
    assert not registry.plan(last_year=2022, select={"diagnosis_year": {"from": 2008}}).warnings


@pytest.mark.slow
def test_the_index_is_not_of_a_wide_group_of_the_users_nor_of_other_skin(cases):
    registry = Registry(with_codes(cases, ["C44"] * 100 + ["C43"] * 50 + ["C69"] * 50))
    groups = {"All with skin": {"codes": ["C00-C97"]}, "Eye": {"codes": ["C69"]}}
    assert sites_in_index(registry.plan(own_groups=groups)) == {"Colon", "Melanoma", "Eye"}
    assert sites_in_index(registry.plan(site_groups="nordcan")) == {"Colon", "Melanoma", "Eye"}


@pytest.mark.slow
def test_names_with_codes_and_names_of_other_skin(cases):
    names = ["Testis (C62)", "Hodgkin's lymphoma", "Non-melanoma skin"]
    plan = Registry(with_codes(cases, [], name=[*names, *["Colon"] * 397])).plan(site="name")
    sites = sites_of(plan)
    assert [sites[name].site_group.standard for name in names] == ["icss3", "icss3", "icss1"]
    assert sites["All sites"].flow.selected == 399
    assert "Non-melanoma skin" not in sites_in_index(plan)
    assert not places_warned_of(plan, SITE_NAMES_UNKNOWN)


@pytest.mark.slow
@pytest.mark.parametrize(("testis", "other"), [("Testikel", "Colon"), ("Hoden", "Dickdarm")])
def test_a_name_that_may_hide_another_standard_is_warned_of(cases, testis, other):
    registry = Registry(with_codes(cases, [], name=[testis] * 20 + [other] * 380))
    assert places_warned_of(registry.plan(site="name"), SITE_NAMES_UNKNOWN)
    with_standard = registry.plan(site="name", own_groups={testis: {"standard": "icss3"}})
    assert not places_warned_of(with_standard, SITE_NAMES_UNKNOWN)


@pytest.mark.slow
def test_codes_without_the_subsite_that_a_group_needs_are_warned_of(cases):
    registry = Registry(with_codes(cases, ["C09"] * 20 + ["C10"] * 20 + ["C32"] * 20))
    # NORDCAN gives a bare C10 to the oropharynx, so the larynx loses its C10.1.
    assert places_warned_of(registry.plan(site_groups="nordcan"), SITE_GROUP_NEEDS_SUBSITES) == [
        "annual_report: Larynx",
    ]
    assert not places_warned_of(registry.plan(), SITE_GROUP_NEEDS_SUBSITES)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("morphology", "places"), [("8140/2", ["annual_report: morph"]), ("8120/3", [])]
)
def test_tumours_in_situ_by_their_morphology_are_warned_of(cases, morphology, places):
    registry = Registry(with_codes(cases, [], morph=[morphology, *["8140/3"] * 399]))
    assert places_warned_of(registry.plan(morphology="morph"), BENIGN_TUMOURS_COUNTED) == places


@pytest.mark.slow
def test_the_reports_stage_is_warned_of_a_level_that_is_no_stage_whatever_its_name(cases):
    extent = np.resize(["I", "II", "III", "IV", "Ignoto"], 400)
    plan = Registry(with_codes(cases, [], extent=extent)).plan(stage="extent", levels=["Colon"])
    assert places_warned_of(plan, LEVEL_IS_NO_STAGE) == ["registry.variables.extent"]


def test_a_group_of_one_sex_where_only_the_others_code_is_known(cases, monkeypatch):
    """M and V are the Dutch for man and woman."""
    dutch = nations.life_table_text().replace("Female", "V").replace("Male", "M")
    monkeypatch.setattr(nations, "life_table_text", lambda: dutch)
    breast = cases.head(400).assign(icd10="C50", sex=["M"] * 2 + ["V"] * 398)
    assert sites_of(Registry(breast).plan())["Breast"].flow.diagnosed == 398


@pytest.mark.slow
def test_a_trend_by_stage_is_of_one_method_and_of_the_years_that_have_stage(colon):
    years = colon.diagnosis_date.dt.year
    stage = colon.stage.mask((colon.stage == "Unknown") & years.between(2013, 2017), "II")
    stage = stage.mask(years < 2012, "Unknown")
    report = Registry(colon.assign(stage=stage)).report(**STAGED)["annual_report"]
    rows = rows_of(report, stage="IV", missing_data="imputed")
    assert list(rows.period) == PERIODS
    # The second period lacks nothing.
    imputed = rows.iloc[1]
    complete = rows_of(report, stage="IV", missing_data="complete_records").iloc[1]
    assert (imputed.estimate, imputed.se) == pytest.approx((complete.estimate, complete.se))
    [trend] = rows_of(report, "trends", stage="IV", missing_data="imputed").itertuples()
    assert trend.periods == "2008-2012 2013-2017"
    # The first period's patients are those of 2012, three years before the second's middle.
    assert trend.slope == pytest.approx(100 * np.diff(rows.estimate)[0] / 3, rel=0.002)


@pytest.mark.slow
def test_a_change_of_staging_system_is_warned_of(colon):
    dukes = colon.stage.replace({"I": "A", "II": "B", "III": "C", "IV": "D"})
    stage = colon.stage.mask(colon.diagnosis_date.dt.year < 2013, dukes)
    plan = with_undeclared_stage(colon.assign(stage=stage)).plan(stage="extent", levels=["Colon"])
    assert places_warned_of(plan, STAGES_ONLY_IN_SOME_YEARS)


@pytest.mark.slow
def test_scenarios_are_made_where_they_can_be(cases):
    patients = cases[cases.site.isin(["Colon", "Testis"])].astype({"stage": str})
    is_distant_testis = (patients.site == "Testis") & (patients.stage == "IV")
    registry = with_undeclared_stage(
        patients.assign(stage=patients.stage.mask(is_distant_testis, "III"))
    )
    conclusion = {"group": {"extent": "I"}, "time": 10, "above": 0.5}
    shift = {"variable": "extent", "levels": ["IV"], "deltas": [1], "conclusions": [conclusion]}
    earlier = {"variable": "extent", "pre_window_start": "2015-01-01", "conditions": ["impute"]}
    asked = {"stage": "extent", "region": "region", "levels": ["Colon", "Testis"]}
    plan = registry.plan(
        **asked, sensitivity={"not_at_random": [shift], "historical_stage": earlier}
    )
    scenarios = {
        (analysis.metadata.level, analysis.metadata.period, scenario.kind)
        for analysis in plan.analyses.values()
        for scenario in analysis.sensitivity.scenarios
    }
    assert scenarios == {
        *(("Colon", period, "not_at_random") for period in PERIODS),
        ("Colon", "2018-2022", "historical_stage"),
        ("Testis", "2018-2022", "historical_stage"),
    }
    analyses = plan.analyses.values()
    views_judged = [analysis.view for analysis in analyses if analysis.sensitivity.conclusions]
    assert views_judged == ["stage"] * 3
    with pytest.raises(InputError, match="there is no level 'V'"):
        registry.plan(**asked, sensitivity={"not_at_random": [shift | {"levels": ["V"]}]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "table"), [("cox", "hazard_ratios"), ("flexible_parametric", "estimates")]
)
def test_a_model_alone_gives_no_index_and_says_so(colon_registry, estimator, table):
    asked = {"estimators": {estimator: {}}, "times": [1], "levels": ["Colon"], "period_years": 15}
    assert places_warned_of(colon_registry.plan(**asked), DERIVED_ESTIMATES_NEED_POHAR_PERME)
    tables = colon_registry.report(**asked)["annual_report"].tables
    assert len(tables[table])
    assert "survival_index" not in set(tables["estimates"].measure)


@pytest.mark.slow
def test_a_region_called_period_and_an_index_of_some_sites(colon):
    registry = Registry(colon.rename(columns={"region": "period"}))
    report = registry.report(**STAGED, region="period", period_years=15)["annual_report"]
    assert set(report.tables["stage_distribution"].period) == {"2008-2022"}
    assert set(report.tables["regions"].region) == set(colon.region)
    assert set(rows_of(report, measure="survival_index").note) == {str(ONLY_REPORTED_SITES())}


def with_funnel_of(view):
    return {"views": {"everyone": {}, "region": view}, "funnel": {"variable": "region"}}


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"by": ["sex", "region"], "funnel": {"variable": "region"}}, "Add `margins: true`"),
        (with_funnel_of({"by": ["region", "sex"], "margins": True}), "Put it last"),
        (with_funnel_of({"by": ["region"], "standards": ["icss1"]}), "the same standard"),
        ({"views": {"a": {"only_standardised": True}}}, "needs `stage_standardised`"),
        ({"by": ["stage"], "least_recorded": 0.99}, "too few patients have 'stage' recorded"),
    ],
)
def test_a_key_that_could_give_nothing_is_refused(colon_registry, keys, error):
    with pytest.raises(InputError, match=error):
        colon_registry.analyse(analyses={"a": keys})


@pytest.mark.slow
def test_a_stage_derived_from_codes_that_some_sites_lack(cases):
    """Only colon has N recorded, and testis has no M either."""
    patients = cases[cases.site.isin(["Colon", "Rectum", "Testis"])].tail(1500)
    stage, site = patients.stage.astype(str), patients.site
    nodes = stage.map({"I": "0", "II": "0", "III": "1", "IV": "1"}).where(site == "Colon")
    metastases = stage.map({"I": "0", "II": "0", "III": "0", "IV": "1"}).mask(site == "Testis")
    region = patients.region.mask(np.random.default_rng(1).random(len(patients)) < 0.1)
    rules = [
        {"all": {"M": "1"}, "then": "Distant"},
        {"all": {"N": "1"}, "then": "Regional"},
        {"all": {"N": "0"}, "then": "Local"},
    ]
    registry = Registry(patients.drop(columns="stage").assign(N=nodes, M=metastases, region=region))
    report = registry.report(
        stage="extent",
        region="region",
        times=[1],
        period_years=15,
        levels=["Colon", "Rectum", "Testis"],
        imputation={"m": 2, "iterations": 2, "derived": {"extent": {"rules": rules}}},
    )["annual_report"]
    rows = report.tables["estimates"]
    assert set(rows[rows.view == "region"].missing_data) == {"complete_records"}
    imputed = rows_of(report, site="Colon", stage=None, missing_data="imputed")
    assert imputed[imputed.stage != "all"].n.sum() == pytest.approx((site == "Colon").sum())
    # The only stage that rectum can have recorded is Distant, which would stand for everyone.
    assert set(rows[rows.stage != "all"].site) == {"Colon"}
    assert set(report.tables["unrecorded"].site) == {"Rectum", "Testis"}


@pytest.mark.slow
def test_a_site_with_no_known_cause_of_death_still_has_its_stage_imputed(cases):
    patients = cases[cases.site.isin(["Colon", "Rectum"])]
    cause = np.where((patients.status == "Dead") & (patients.site == "Colon"), "cancer", "")
    registry = Registry(
        patients.assign(cause=cause), cause={"column": "cause", "cancer": ["cancer"]}
    )
    plan = registry.plan(stage="stage", levels=["Rectum"], estimators={"cause_specific": {}})
    imputed = [analysis for analysis in plan.analyses.values() if analysis.m]
    assert {tuple(analysis.imputation.variables) for analysis in imputed} == {("stage",)}


@pytest.mark.slow
def test_validation_takes_each_site_once_and_leaves_out_rare_ones(cases):
    registry = Registry(cases.assign(icd10=["C40"] * 30 + list(cases.icd10.iloc[30:])))
    asked = {"site": "icd10", "stage": "stage", "region": "region", "levels": ["Colon", "Bone"]}
    config = registry.config(annual_report=asked)
    cohorts = form_cohorts(config.analyses, registry.ingested, config.seed)
    studies = design_studies(Validation(), make_plan(config, cohorts), cohorts)
    assert list(studies) == ["annual_report_colon_2018-2022_period_stage"]
