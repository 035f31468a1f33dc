"""The index holds every cancer in a fixed mix, and a funnel compares only like patients."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.analysis.multi_site.background import USUAL_MORTALITY_GAP
from stagesurv.cohort.standards import describe_standard, published_standards
from stagesurv.derived.funnel import compare_regions
from stagesurv.derived.index import BY_REGION
from stagesurv.derived.parts import judge_table
from stagesurv.messages import NO_NOTES, Notes
from stagesurv.messages.multi_site import (
    GROUPS_SHARE_LIFE_TABLE,
    INDEX_LACKS_SITES,
    SITES_CARRIED_FORWARD,
    SMALL_SITES_LEFT_OUT,
)
from stagesurv.messages.reliability import UNEVEN_DEATHS, UNSTABLE
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.results import Results
from stagesurv.studies.background_mortality import simulated_life_table
from stagesurv.subgroups import ALL_PATIENTS, Subgroup
from tests.analysis.registries import has_note
from tests.annual.nations import YEAR, Registry, rows_of, sites_of, with_codes

INDEX = "survival_index"
REGIONS = ["East", "North", "South", "West"]
CLOSING_DATE = pd.Timestamp("2022-12-31")
# Without the views that no test here reads, a report takes half the time.
QUICK = {"times": [5], "views": {"sex": {"conditional": []}}}


def simulated_men(codes, survival, regions="East", other_mortality=1.0, seed=1):
    """Return men of 2013 to 2022 with these codes, and this five-year net survival at every age.

    Their other deaths come at `other_mortality` times the rates of the life table.
    """
    rng, count = np.random.default_rng(seed), len(codes)
    age = rng.uniform(40, 88, count)
    diagnosed = pd.Timestamp("2013-01-01") + pd.to_timedelta(rng.integers(0, 3650, count), "D")
    table = simulated_life_table(2003, 2022).query("sex == 'Male'")
    rates = table.pivot(index="age", columns="year", values="rate").to_numpy()
    # As [month of follow-up, patient].
    months = (np.arange(120)[:, None] + 0.5) / 12
    years = (diagnosed.year + diagnosed.dayofyear / YEAR).to_numpy() + months
    monthly_rates = rates[(age + months).astype(int), np.minimum(years, 2022).astype(int) - 2003]
    hazard = np.cumsum(other_mortality * monthly_rates - np.log(survival) / 5, axis=0) / 12
    months_lived = (hazard < rng.exponential(size=count)).sum(axis=0) + rng.random(count)
    died = diagnosed + pd.to_timedelta(np.ceil(months_lived * YEAR / 12), "D")
    return pd.DataFrame(
        {
            "sex": "Male",
            "age": age,
            "diagnosis_date": diagnosed,
            "exit_date": died.where(died < CLOSING_DATE, CLOSING_DATE),
            "status": np.where(died < CLOSING_DATE, "Dead", "Alive"),
            "icd10": codes,
            "region": regions,
        }
    )


def report_of(cases, **keys):
    return Registry(cases).report(**QUICK, **keys)["annual_report"]


@pytest.fixture(scope="module")
def more_lung_in_the_north():
    """Each site has one survival in all regions, but lung is 50% of the North's and else 20%."""
    rng = np.random.default_rng(2)
    regions = rng.choice(REGIONS, 12_000)
    is_lung = rng.random(12_000) < np.where(regions == "North", 0.5, 0.2)
    cases = simulated_men(np.where(is_lung, "C34", "C18"), np.where(is_lung, 0.15, 0.7), regions)
    return report_of(cases, region="region")


@pytest.mark.slow
@pytest.mark.xdist_group("more lung")
def test_all_sites_is_compared_by_an_index_with_the_same_mix_in_each_region(more_lung_in_the_north):
    report = more_lung_in_the_north
    by_region = rows_of(report, region=None).query("region != 'all'").set_index(["site", "region"])
    assert by_region.estimate["All sites", "North"] < by_region.estimate["All sites", "East"] - 0.1

    funnel = report.tables["regions"].query("site == 'All sites'").set_index("region")
    assert set(funnel.measure) == {INDEX}
    assert funnel.flag.tolist() == [""] * 4
    assert funnel.lower_998.notna().all()
    assert funnel.target.to_numpy() == pytest.approx(funnel.share @ funnel.estimate)

    counts = by_region.n_diagnosed.groupby("site").sum()[["Colon", "Lung"]]
    north = by_region.xs("North", level="region").loc[counts.index]
    weights = counts / counts.sum()
    assert funnel.estimate["North"] == pytest.approx(weights @ north.estimate)
    assert funnel.se["North"] == pytest.approx(np.sqrt(weights**2 @ north.se**2))
    saved_weights = report.tables["index_weights"].set_index("index_of").weight[BY_REGION]
    assert saved_weights.tolist() == pytest.approx(weights.tolist())


@pytest.mark.slow
@pytest.mark.xdist_group("more lung")
def test_a_regions_index_takes_the_cautions_of_that_regions_sites(more_lung_in_the_north):
    results = Results.from_saved(more_lung_in_the_north)
    rows, north = results.estimates, Subgroup.of({"region": "North"})
    rows.loc[(rows.site == "Colon") & (rows.group == north), "late_deaths"] = 0.5
    judged = judge_table(results, "estimates", Thresholds.default())
    index = judged[judged.measure == INDEX]
    assert index.group[index.support == "caution"].tolist() == [north]


@pytest.mark.slow
def test_the_index_has_the_codes_in_no_group():
    codes = np.repeat(["C18", "C80"], [4000, 1000])
    report = report_of(simulated_men(codes, np.where(codes == "C80", 0.1, 0.7)))
    index = rows_of(report, measure=INDEX)
    assert (abs(index.estimate - (0.8 * 0.7 + 0.2 * 0.1)) < 3 * index.se).all()
    assert index.n_diagnosed.tolist() == rows_of(report, site="All sites").n_diagnosed.tolist()


@pytest.mark.slow
def test_other_sites_has_what_the_other_groups_of_the_index_leave(colon):
    codes = ["C80"] * 30 + ["C69"] * 20 + ["C50"] * 10 + ["C44"] * 40
    registry = Registry(with_codes(colon, codes, sex="Male"))

    def other_sites(**keys):
        return sites_of(registry.plan(**keys))["Other sites"]

    # Men's breast cancers are in All sites, and not in Breast.
    assert other_sites().flow.selected == 60
    assert other_sites().site_group.in_index
    assert not other_sites().site_group.staged
    assert other_sites(levels=["Other sites"]).flow.selected == 60
    assert other_sites(own_groups={"Eye": {"codes": ["C69"]}}).flow.selected == 40
    # NORDCAN has entities for the eye and for an unknown primary site.
    assert other_sites(site_groups="nordcan").flow.selected == 10
    assert other_sites(own_groups={"Other sites": {"codes": ["C80"]}}).flow.selected == 30
    assert "Other sites" not in sites_of(registry.plan(levels=["Colon"]))


@pytest.mark.slow
def test_a_site_whose_patients_have_all_died_stays_in_the_index():
    codes = np.repeat(["C18", "C25"], [4250, 750])
    report = report_of(simulated_men(codes, np.where(codes == "C25", 1e-6, 0.7)))
    assert rows_of(report, site="Pancreas").estimate.isna().all()
    index = rows_of(report, measure=INDEX)
    weight = report.tables["index_weights"].set_index(["index_of", "site"]).sort_index().weight
    colon = rows_of(report, site="Colon").estimate.to_numpy()
    assert index.estimate.to_numpy() == pytest.approx(weight["all", "Colon"] * colon)
    assert weight["all", "Colon"] == pytest.approx(0.85, abs=0.02)
    assert has_note(index, SITES_CARRIED_FORWARD()).all()
    assert (index.support == "passed").all()


@pytest.mark.slow
def test_an_index_that_lacks_a_notable_site_is_cautioned():
    """Lung cancer is registered only from 2018."""
    codes = np.repeat(["C18", "C34"], [4250, 750])
    cases = simulated_men(codes, np.where(codes == "C34", 0.15, 0.7))
    report = report_of(cases[(cases.icd10 == "C18") | (cases.diagnosis_date >= "2018")])
    index = rows_of(report, measure=INDEX)
    assert has_note(index, SMALL_SITES_LEFT_OUT()).all()
    assert index.support_note.str.contains(str(INDEX_LACKS_SITES())).all()


@pytest.mark.slow
def test_a_usual_gap_in_other_mortality_is_not_flagged_but_a_larger_gap_in_survival_is():
    regions = np.repeat(REGIONS, 12_000)
    ratios = {"North": 1 + USUAL_MORTALITY_GAP, "South": 1 - USUAL_MORTALITY_GAP}
    other_mortality = np.array([ratios.get(region, 1.0) for region in regions])
    cases = simulated_men(["C61"] * len(regions), 0.9, regions, other_mortality)
    report = report_of(cases, region="region", levels=["Prostate"])
    funnel = report.tables["regions"].query("site == 'Prostate'").set_index("region")
    assert funnel.flag.tolist() == [""] * 4
    assert has_note(report.tables["regions"], GROUPS_SHARE_LIFE_TABLE()).all()
    # The allowance is as large as the bias, which the limits of chance alone would have flagged.
    limits_of_chance = funnel.lower_998 + funnel.allowance, funnel.upper_998 - funnel.allowance
    bias = (funnel.estimate["South"] - funnel.estimate["North"]) / 2
    assert funnel.allowance["North"] == pytest.approx(bias, abs=2 * funnel.se["North"])
    assert (~funnel.estimate.between(*limits_of_chance)).any()

    rows = Results.from_saved(report).estimates.query("site == 'Prostate'").copy()
    rows.loc[rows.group == Subgroup.of({"region": "East"}), "estimate"] -= 0.1
    assert compare_regions(rows, "region", False).flag.tolist() == ["low", "", "", ""]


def test_prostate_has_its_age_groups_unless_the_config_keeps_the_old_ones(colon):
    standard = published_standards()["icss_prostate"]
    assert standard["age_groups"] == [55, 65, 75, 85]
    assert standard["weights"] == [0.19, 0.23, 0.29, 0.23, 0.06]
    assert describe_standard("icss_prostate").label == "ICSS prostate"
    registry = Registry(with_codes(colon, ["C61"] * 100, sex="Male"))
    for own_groups, name in (({}, "icss_prostate"), ({"Prostate": {"standard": "icss1"}}, "icss1")):
        plan = registry.plan(levels=["Prostate"], own_groups=own_groups)
        assert sites_of(plan)["Prostate"].site_group.standard == name


def judged_rows(estimates, counts, cautions=None, se=0.01):
    """Return one site's rows: those of all patients first, and then those of the REGIONS."""
    groups = [ALL_PATIENTS, *(Subgroup.of({"region": region}) for region in REGIONS)]
    reasons = [Notes.of((cautions or {}).get(name)) for name in ["all", *REGIONS]]
    keys = {"site": "Lung", "period": "2018-2022", "approach": "period", "time": 5.0}
    keys |= {"estimator": "pohar_perme", "measure": "net_survival", "standard": "icss1"}
    keys |= {"missing_data": "complete_records", "scenario": "main"}
    return pd.DataFrame(keys | {"group": groups, "estimate": estimates, "se": se}).assign(
        n=counts,
        n_diagnosed=counts,
        at_risk=counts,
        note=[NO_NOTES] * 5,
        support=["caution" if notes else "passed" for notes in reasons],
        support_note=reasons,
    )


def test_a_biased_region_is_neither_in_the_target_nor_flagged():
    cautions = {"all": UNEVEN_DEATHS(), "North": UNEVEN_DEATHS(), "West": UNSTABLE()}
    rows = judged_rows([0.25, 0.21, 0.45, 0.19, 0.20], [500, 200, 100, 100, 100], cautions)
    funnel = compare_regions(rows, "region", overdispersion=False)
    assert funnel.target.to_numpy() == pytest.approx(0.2025)
    assert funnel.share.tolist() == [0.5, 0, 0.25, 0.25]
    assert funnel.flag.tolist() == [""] * 4
    assert funnel.lower_998.isna().tolist() == [False, True, False, False]
    assert funnel.support.tolist() == ["passed", "caution", "passed", "caution"]
    assert not any(funnel.note)


def test_patients_without_a_region_are_not_in_the_target():
    rows = judged_rows([0.15, 0.2, 0.2, 0.2, 0.2], [410, 100, 100, 100, 100])
    assert compare_regions(rows, "region", False).target.to_numpy() == pytest.approx(0.2)


def test_nor_are_a_windows_earlier_patients_without_a_region():
    rows = judged_rows([0.15, 0.2, 0.2, 0.2, 0.2], [400, 100, 100, 100, 100])
    assert compare_regions(rows, "region", False).target.to_numpy() == pytest.approx(0.15)
    rows.loc[0, "at_risk"] = 450
    assert compare_regions(rows, "region", False).target.to_numpy() == pytest.approx(0.2)


def test_a_bias_of_all_regions_cautions_the_comparison_and_does_not_end_it():
    cautions = dict.fromkeys(["all", *REGIONS], UNEVEN_DEATHS())
    rows = judged_rows([0.21, 0.2, 0.24, 0.2, 0.2], [400, 100, 100, 100, 100], cautions, se=0.008)
    funnel = compare_regions(rows, "region", False)
    assert funnel.flag.tolist() == ["", "high", "", ""]
    assert (funnel.support == "caution").all()


@pytest.mark.slow
def test_limits_around_the_mean_of_the_sound_regions_keep_their_coverage():
    rng, counts = np.random.default_rng(1), np.array([11_000, 6000, 2000, 2000, 1000])
    se = np.sqrt(0.25 / counts)
    times = np.repeat(np.arange(300.0), 5)
    rows = pd.concat([judged_rows(0.5, counts, {"North": UNEVEN_DEATHS()}, se)] * 300)
    rows = rows.assign(time=times, estimate=rng.normal(0.5, rows.se)).reset_index(drop=True)
    funnels = compare_regions(rows, "region", False).query("region != 'North'")
    assert 0.93 < funnels.estimate.between(funnels.lower_95, funnels.upper_95).mean() < 0.975
    assert (funnels.flag != "").mean() < 0.006
