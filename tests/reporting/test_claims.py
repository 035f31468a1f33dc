"""What the report's sentences claim, held against a known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from stagesurv.messages import Notes
from stagesurv.messages.reliability import SURVIVAL_RISES
from stagesurv.metadata import COHORT, PERIOD
from stagesurv.reliability.verdicts import PASS, Verdict
from stagesurv.reporting.builders import sentences
from stagesurv.reporting.changes import (
    SiteChanges,
    change_between,
    statements_on_change,
    statements_on_sites,
)
from stagesurv.reporting.claim_types import SitesLeftAside
from stagesurv.reporting.claims import (
    Change,
    Claim,
    Direction,
    LargestChanges,
    Level,
    LevelsBySex,
    NoChange,
    NoRegionDiffers,
    NoSexGap,
    NoSiteChanged,
    RegionFlag,
    RegionWithinLimits,
    Trend,
    claims_of,
)
from stagesurv.reporting.document import Figure
from stagesurv.reporting.estimates import Estimate, Method
from stagesurv.settings.report import ReportSettings
from stagesurv.studies.background_mortality import simulated_life_table
from stagesurv.subgroups import ALL_PATIENTS
from tests.annual.nations import YEAR, Registry
from tests.reporting.editions import (
    as_results,
    bullet_text,
    of_kind,
    publish,
    section,
    table_cells,
)

METHOD = Method("pohar_perme", "net_survival", "complete_records", "main", "none")
PERIODS = ("2008-2012", "2013-2017", "2018-2022")
CAUTION = Verdict(cautions=Notes.of(SURVIVAL_RISES()))


def level(value, period, se=0.01, site="Colon", verdict=PASS):
    return Level(
        analysis=site,
        site=site,
        method=METHOD,
        group=ALL_PATIENTS,
        periods=(period,),
        approaches=(PERIOD if period == PERIODS[-1] else COHORT,),
        time=5,
        value=value,
        se=se,
        verdict=verdict,
        estimate=Estimate(method=METHOD, value=value, verdict=verdict),
    )


def series(*values, **fields):
    return [level(value, period, **fields) for value, period in zip(values, PERIODS, strict=True)]


def site_changes(site, *values, **fields):
    first, previous, last = series(*values, site=site, **fields)
    return SiteChanges(
        site, change_between(first, last, 0.95), change_between(previous, last, 0.95)
    )


def test_a_change_is_tested_conservatively_where_a_window_shares_deaths_with_a_cohort():
    """The hazard never changes. The cohort is of years 5 to 10, and the window of 10 to 15."""
    rng = np.random.default_rng(1)
    # The axes are registries and patients.
    diagnosed = rng.uniform(5, 15, (1500, 600))
    lived = rng.exponential(8, diagnosed.shape)

    def survival(entry, end):
        years = np.clip(np.minimum(lived, end) - entry, 0, None).sum(axis=1)
        deaths = ((lived > entry) & (lived <= end)).sum(axis=1)
        estimates = np.exp(-5 * deaths / years)
        return zip(estimates, estimates * 5 * np.sqrt(deaths) / years, strict=True)

    cohorts = survival(0, np.where(diagnosed < 10, 5, 0))
    windows = survival(np.maximum(10 - diagnosed, 0), np.minimum(15 - diagnosed, 5))
    changes = [
        change_between(level(before, PERIODS[1], se_before), level(after, PERIODS[2], se), 0.95)
        for (before, se_before), (after, se) in zip(cohorts, windows, strict=True)
    ]
    assert 0.6 < np.std([change.value / change.se for change in changes]) < 1
    assert np.mean([isinstance(change, Change) for change in changes]) <= 0.002


@pytest.mark.parametrize(
    ("values", "direction"), [((0.4, 0.6, 0.5), Direction.DOWN), ((0.6, 0.4, 0.5), Direction.UP)]
)
def test_nothing_is_said_against_the_latest_step(values, direction):
    _levels, change, _lag = statements_on_change(series(*values), 0.95)
    assert (change.direction, change.periods) == (direction, PERIODS[1:])
    [[largest]] = statements_on_sites([site_changes("Colon", *values)])
    assert (largest.direction, largest.periods) == (direction, PERIODS[1:])


def test_no_change_says_what_could_be_missed_and_takes_the_cautions():
    first, _previous, last = series(0.50, 0.50, 0.52)
    _levels, claim, _lag = statements_on_change([replace(first, verdict=CAUTION), last], 0.95)
    assert isinstance(claim, NoChange)
    assert claim.largest_missed == pytest.approx(0.02 + 3.09 * 0.01 * np.sqrt(2))
    assert sentences.paragraph_of([claim], analysis=None).startswith(
        "These do not differ by more than chance explains, but a change of up to 6.4* points "
        "could have been missed. *Caution: "
    )


def test_a_cautioned_change_is_left_aside_and_not_ranked():
    sites = [
        site_changes("Lung", 0.3, 0.2, 0.1, verdict=CAUTION),
        site_changes("Colon", *[0.5] * 3),
    ]
    [[unchanged, left_aside]] = statements_on_sites(sites)
    assert isinstance(unchanged, NoSiteChanged)
    assert [claim.site for claim in unchanged.parts] == ["Colon"]
    assert left_aside == SitesLeftAside(("Lung",))


# The true net survival at 5 years in each period, which is the same in every region.
TRUTH = {"Lung": (0.15, 0.15, 0.32), "Colon": (0.50, 0.66, 0.44), "Rectum": (0.6, 0.6, 0.6)}


@pytest.fixture(scope="module")
def results():
    """The North and the men have far more lung cancer. Cancer deaths come at a constant rate."""
    rng, size = np.random.default_rng(1), 24_000
    region = rng.choice(["North", "South", "East"], size)
    site = rng.choice(["Colon", "Rectum"], size)
    site = np.where(rng.random(size) < np.where(region == "North", 0.5, 0.2), "Lung", site)
    days = rng.integers(0, 5478, size)
    diagnosed = pd.Timestamp("2008-01-01") + pd.to_timedelta(days, "D")
    periods = (diagnosed.year - 2008) // 5
    survival = [TRUTH[name][period] for name, period in zip(site, periods, strict=True)]
    # The patients are young, so their other deaths are few, and a mean rate stands for them.
    other_rate = simulated_life_table(2003, 2022).query("age == 32")["rate"].mean()
    lived = np.ceil(YEAR * rng.exponential(1 / (other_rate - np.log(survival) / 5)))
    share_of_men = np.where(site == "Lung", 0.8, 0.4)
    cases = pd.DataFrame(
        {
            "sex": np.where(rng.random(size) < share_of_men, "Male", "Female"),
            "age": 30,
            "diagnosis_date": diagnosed,
            "exit_date": diagnosed + pd.to_timedelta(np.minimum(lived, 5478 - days), "D"),
            "status": np.where(lived <= 5478 - days, "Dead", "Alive"),
            "site": site,
            "region": region,
        }
    )
    report = Registry(cases).report(site="site", region="region", times=[5], standards=["none"])
    return list(map(as_results, report.values()))


@pytest.fixture(scope="module")
def claims(results):
    return claims_of(results, ReportSettings())


@pytest.fixture(scope="module")
def report(results, tmp_path_factory):
    """The document, and every statement that was put into words for it."""
    worded, sentence = [], sentences.SentenceWriter.sentence

    def recording(writer, statement):
        worded.append(statement)
        return sentence(writer, statement)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sentences.SentenceWriter, "sentence", recording)
        return publish(tmp_path_factory.mktemp("claims"), results), worded


def of_type(claims, claim_type):
    return [claim for claim in claims if isinstance(claim, claim_type)]


@pytest.mark.slow
def test_every_change_that_is_claimed_is_true_and_the_latest_period_counts(claims):
    for claim in of_type(claims, Change | Trend | NoChange):
        if claim.site in TRUTH:
            truth = dict(zip(PERIODS, TRUTH[claim.site], strict=True))
            change = truth[claim.periods[-1]] - truth[claim.periods[0]]
            assert np.sign(change) == {"up": 1, "down": -1, "": 0}[claim.direction]
    latest = {
        claim.direction: [change.site for change in claim.parts]
        for claim in of_type(claims, LargestChanges)
        if claim.periods == PERIODS[1:]
    }
    assert latest == {Direction.UP: ["Lung"], Direction.DOWN: ["Colon"]}
    assert Direction.UP not in {claim.direction for claim in claims if claim.site == "Colon"}


@pytest.mark.slow
def test_all_cancers_are_compared_by_the_index_alone(claims):
    of_all_sites = [claim for claim in claims if claim.site == "All sites"]
    assert {
        (type(claim), claim.group) for claim in of_all_sites if claim.measure == "net_survival"
    } == {(Level, ALL_PATIENTS)}
    assert not of_type(claims, RegionFlag)
    assert all(claim.lower < 0 < claim.upper for claim in of_type(claims, RegionWithinLimits))
    compared = {claim.site: claim.measure for claim in of_type(claims, NoRegionDiffers)}
    assert compared == dict.fromkeys(TRUTH, "net_survival") | {"All sites": "survival_index"}


@pytest.mark.slow
def test_the_sexes_are_compared_at_one_mix_of_sites(claims):
    (by_sex,) = [each for each in of_type(claims, LevelsBySex) if each.measure == "survival_index"]
    assert abs(by_sex.parts[0].value - by_sex.parts[1].value) > 0.05
    (gap,) = of_type(claims, NoSexGap)
    assert len(gap.sites) == 3
    assert gap.lower < 0 < gap.upper
    assert gap.largest_missed < 0.06


@pytest.mark.slow
def test_the_pages_make_the_very_claims_that_are_listed(claims, report):
    worded = [each for claim in of_type(report[1], Claim) for each in (claim, *claim.parts)]
    assert sorted(map(repr, worded)) == sorted(map(repr, claims))


@pytest.mark.slow
def test_the_pages_word_a_period_estimate_as_a_prediction(report):
    lung, all_sites, summary = (
        section(report[0], name) for name in ("Lung", "All sites", "Summary")
    )
    assert "diagnosed in 2018–2022, net survival at 5 years is predicted to be" in bullet_text(lung)
    assert "% for women and " in bullet_text(lung)
    assert "lags behind" in bullet_text(lung)
    assert "share one life table" in bullet_text(lung)
    assert "see the survival index" in bullet_text(all_sites)
    assert not any("funnel" in figure.caption for figure in of_kind(all_sites, Figure))
    assert "funnel" in of_kind(summary, Figure)[-1].caption
    changes = table_cells(summary, "Net survival (%) at 5 years, over time")
    assert set(changes) == {"Lung", "Colon"}
    assert changes["Colon"]["Change since 2013–2017 (points)"].value < 0
