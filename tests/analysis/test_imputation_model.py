"""The imputation model allows whatever the analysis looks for, or says that it does not."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.imputation import modelling
from tests.analysis.registries import Registry, cases, rows_of, staged

TWO = {"levels": ["Early", "Late"]}


def two_stages(rng, age, late, hazard, hidden, **columns):
    full = np.where(late, "Late", "Early")
    time = rng.exponential(1 / hazard)
    return cases(rng, age, time, full=full, stage=np.where(hidden, "", full), **columns)


def errors(registry, by, **keys):
    """Imputed less full-data estimates, by group."""
    found = registry.analyse(
        own={"by": [*by, "stage"], "imputation": {"m": 10}, **keys},
        full={"by": [*by, "full"], **keys},
    )
    own, full = rows_of(found["own"]), rows_of(found["full"], "complete_records")
    own = own.assign(error=own.estimate - full.estimate.to_numpy(), full_n=full.n.to_numpy())
    return own[own.stage != "all"]


def test_each_group_has_its_own_pattern_of_causes(tmp_path):
    rng, n = np.random.default_rng(1), 8000
    early = np.arange(n) % 2 == 1
    soon = np.where(rng.random(n) < 0.4, rng.exponential(0.7, n), 99)
    time = np.where(early, soon, 14 * rng.weibull(2.5, n))
    full = cases(rng, rng.uniform(40, 90, n), time, site=np.where(early, "early", "late"))
    holed = full.assign(cause=full.cause.mask(rng.random(n) < 0.5, ""))
    both = pd.concat([full.assign(data="full"), holed.assign(data="holed")])
    asked = {"by": ["site"], "times": [3], "estimators": {"cause_specific": {}}}
    found = Registry(tmp_path, both, site={}, data={}).analyse(
        a={"for_each": {"variable": "data"}, "imputation": {"m": 10}, **asked}
    )
    own, truth = (rows_of(found[name], measure="survival") for name in ("a_holed", "a_full"))
    np.testing.assert_allclose(own.estimate, truth.estimate, atol=0.006)


def test_each_group_has_its_own_trend_of_stage_with_age(tmp_path):
    rng, n = np.random.default_rng(2), 16000
    z, site = np.clip(rng.normal(size=n), -3, 2.3), rng.choice(["A", "B"], n)
    late = rng.logistic(size=n) < np.where(site == "B", 0.6, -0.6) * z
    hidden = rng.logistic(size=n) < z - 0.3
    frame = two_stages(rng, 69 + 11 * z, late, np.where(late, 0.35, 0.05), hidden, site=site)
    registry = Registry(tmp_path, frame, site={}, stage=TWO, full=TWO)
    rows = errors(registry, ["site"], times=[5], standards=["icss1"])
    assert rows.error.abs().max() < 0.012
    np.testing.assert_allclose(rows.n, rows.full_n, rtol=0.02)


def test_many_groups_keep_their_own_models(tmp_path):
    rng, n = np.random.default_rng(3), 30 * 500
    site, late = np.arange(n) % 30, rng.random(n) < 0.5
    hazard = np.where(site < 15, np.where(late, 2.5, 0.7), np.where(late, 0.3, 0.01))
    names, hidden = [f"s{k:02}" for k in site], rng.random(n) < 0.4
    frame = two_stages(rng, rng.uniform(40, 90, n), late, hazard, hidden, site=names)
    rows = errors(Registry(tmp_path, frame, site={}, stage=TWO, full=TWO), ["site"], times=[1])
    curable = rows[(rows.site >= "s15") & (rows.stage == "Early")]
    assert abs(curable.error.mean()) < 0.004
    assert (rows.error.abs() < 2 * rows.se).mean() > 0.95


def test_covariates_and_year_are_crossed_with_the_outcome(tmp_path):
    registry = Registry(tmp_path, staged(300))
    plan = registry.plan(
        a={"by": ["stage"], "estimators": {"flexible_parametric": {}}, "imputation": {}}
    )
    terms = set(plan.analyses["a"].imputation.predictors["stage"])
    assert {"sex × dead", "sex × log time", "diagnosis_year × log time"} <= terms


def limits(tmp_path, frame, by):
    registry = Registry(tmp_path, frame)
    results = registry.analyse(a={"by": by, "times": [1], "imputation": {"m": 3}})["a"]
    warnings = results.tables.get("imputation_warnings", {"message": []})
    return rows_of(results), " ".join(warnings["message"])


@pytest.mark.parametrize(
    ("levels", "note", "warning"),
    [
        (["Distant"], "nobody has stage recorded as Localised or Regional", "may be far off"),
        (["Localised", "Regional", "Distant"], "too few have stage recorded", "Too few patients"),
    ],
)
def test_a_model_of_a_handful_says_so(tmp_path, levels, note, warning):
    frame = staged(600)
    kept = frame[frame.full.isin(levels)].groupby("full").head(3).index
    frame["stage"] = frame.full.where(frame.index.isin(kept), "")
    rows, warnings = limits(tmp_path, frame, ["stage"])
    assert (rows.note.str.contains(note) == (rows.stage != "all")).all()
    assert warning in warnings


@pytest.mark.parametrize(("never", "words"), [("dead == 0", "outcomes"), ("age > 75", "ages")])
def test_a_model_that_extrapolates_says_so(tmp_path, never, words):
    frame = staged(600)
    frame.loc[frame.eval(never), "stage"] = ""
    rows, warnings = limits(tmp_path, frame, ["stage"])
    assert rows.note[rows.stage != "all"].str.contains(f"never recorded for some {words}").all()
    assert f"have {words}" in warnings


def test_only_the_group_without_any_stage_has_a_note(tmp_path):
    frame = staged(600)
    frame.loc[frame.sex == "M", "stage"] = ""
    rows, _ = limits(tmp_path, frame, ["sex", "stage"])
    assert (rows.note.str.contains("from the other groups") == (rows.sex == "M")).all()


def test_groups_that_must_share_a_model_say_so(tmp_path, monkeypatch):
    rows, warnings = limits(tmp_path, staged(600), ["sex", "stage"])
    assert not warnings
    assert not rows.note.str.contains("imput").any()
    monkeypatch.setattr(modelling, "MOST_NUMBERS", 100)
    rows, warnings = limits(tmp_path, staged(600), ["sex", "stage"])
    assert "does not differ by sex" in warnings
    assert rows.note[rows.stage != "all"].str.contains("does not differ by sex").all()
