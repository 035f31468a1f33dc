"""What must hold of the non-parametric estimators, whatever the data."""

import numpy as np
import pandas as pd
import pytest

import stagesurv
from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.standards import make_standard
from stagesurv.cohort.window import select_window
from stagesurv.estimation.analysis import AnalysisSetup
from stagesurv.estimation.estimators import find_estimator
from stagesurv.life_tables.life_table import LifeTable
from tests.cohorts import flat_life_table, random_life_table, random_patients

TIMES = [1, 3, 5]
CURVES = ["pohar_perme", "ederer2", "observed", "cause_specific", "crude_probability"]


@pytest.fixture(params=[0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def data(request):
    rng = np.random.default_rng(request.param)
    return random_patients(rng, 400), random_life_table(rng)


def close(actual, expected):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=1e-10)


@pytest.mark.parametrize("estimator", CURVES)
@pytest.mark.slow
def test_row_order_does_not_matter_and_doubling_halves_the_variance(estimator, data):
    patients, table = data
    settings = {"times": TIMES, "by": "stage", "variance": "greenwood"}
    once = stagesurv.estimate(estimator, patients, table, **settings)
    doubled = pd.concat([patients, patients]).sample(frac=1, random_state=1)
    twice = stagesurv.estimate(estimator, doubled, table, **settings)
    close(once.estimate, twice.estimate)
    close(once.se**2, 2 * twice.se**2)


@pytest.mark.parametrize("estimator", ["pohar_perme", "ederer2"])
def test_one_rate_for_all_makes_net_survival_observed_over_expected(estimator, data):
    net = stagesurv.estimate(estimator, data[0], flat_life_table(0.06), times=TIMES)
    observed = stagesurv.observed(data[0], times=TIMES)
    close(net.estimate, observed.estimate * np.exp(0.06 * observed.time))
    close(net.se / net.estimate, observed.se / observed.estimate)


@pytest.mark.parametrize(
    ("estimator", "prefix"), [("cause_specific", "incidence"), ("crude_probability", "crude")]
)
@pytest.mark.parametrize("standardisation", ["weighted_mean", "individual_weights"])
@pytest.mark.slow
def test_the_causes_add_up_to_all_deaths(estimator, prefix, standardisation, data):
    settings = {"times": TIMES, "standards": "icss2", "standardisation": standardisation}
    rows = stagesurv.estimate(estimator, *data, **settings)
    died = rows[rows.measure.str.startswith(prefix)].groupby("time").estimate.sum()
    close(died, 1 - stagesurv.observed(data[0], **settings).estimate)


def test_the_weighted_mean_is_that_of_the_age_groups(data):
    patients, table = data
    patients["band"] = np.digitize(patients.age, [60, 80])
    groups = stagesurv.pohar_perme(patients, table, times=3, by="band").iloc[1:]
    standard = {"name": "custom", "age_groups": [60, 80], "weights": [2, 5, 3]}
    row = stagesurv.pohar_perme(patients, table, times=3, standards=[standard, "icss1"]).iloc[0]
    close(row.estimate, groups.estimate @ [0.2, 0.5, 0.3])
    close(row.se**2, groups.se**2 @ [0.04, 0.25, 0.09])


def test_weighting_a_year_to_its_ages_changes_nothing(data):
    patients = data[0].assign(diagnosis_date=pd.Timestamp("2003-05-01"))
    standards = ["none", {"diagnosed_in": 2003}]
    rows = stagesurv.pohar_perme(
        patients, data[1], times=3, standards=standards, standardisation="individual_weights"
    )
    assert rows.standard.tolist() == ["none", "diagnosed_in_2003"]
    close(rows.loc[0, ["estimate", "se"]], rows.loc[1, ["estimate", "se"]])


@pytest.mark.parametrize("estimator", ["pohar_perme", "ederer2"])
def test_conditional_survival_is_a_ratio(estimator, data):
    settings = {"conditional": [{"given": 1, "more": 5}], "variance": "greenwood"}
    rows = stagesurv.estimate(estimator, *data, times=[1, 6], **settings)
    one, six, conditional = (rows.iloc[k] for k in range(3))
    assert (conditional.measure, conditional.time) == ("net_survival_given_1", 6)
    close(conditional.estimate, six.estimate / one.estimate)
    relative = (rows.se / rows.estimate) ** 2
    close(relative[2], relative[1] - relative[0])


def test_differences_are_within_the_other_variables(data):
    rows = stagesurv.pohar_perme(
        *data, times=3, by=["sex", "stage"], differences={"stage": "I"}, variance="greenwood"
    )
    rows = rows.set_index(["measure", "sex", "stage"])
    group, reference = rows.loc["net_survival", "M", "III"], rows.loc["net_survival", "M", "I"]
    difference = rows.loc["net_survival_difference", "M", "III"]
    close(difference.estimate, group.estimate - reference.estimate)
    close(
        difference.upper - difference.estimate, 1.959963984540054 * np.hypot(group.se, reference.se)
    )
    assert difference.versus == "stage = I"


def test_margins_equal_the_coarser_analysis(data):
    both = stagesurv.pohar_perme(*data, times=3, by=["sex", "stage"], margins=True)
    close(
        both[both.stage == "all"].estimate, stagesurv.pohar_perme(*data, times=3, by="sex").estimate
    )


@pytest.mark.slow
def test_the_log_rank_test_holds_its_level():
    rng = np.random.default_rng(0)
    table = LifeTable.from_frame(random_life_table(rng, highest=0.15))
    p = [
        stagesurv.log_rank(
            random_patients(rng, 200), table, by="stage", times=5, check=False
        ).p_value[0]
        for _ in range(150)
    ]
    assert np.mean(p) == pytest.approx(0.5, abs=3 * (1 / 12 / 150) ** 0.5)


@pytest.mark.parametrize("name", [*CURVES, "log_rank"])
def test_filling_in_a_variable_equals_having_it_recorded(name, data):
    patients, table = data
    complete = patients.astype({"stage": "category", "cause": "category"})
    complete["diagnosis_year"] = complete.diagnosis_date.dt.year
    hidden = np.arange(len(complete)) % 3 == 0
    incomplete = complete.assign(**{v: complete[v].mask(hidden) for v in ("stage", "cause")})

    def estimator(frame):
        cohort = merge_life_table(select_window(frame, None), LifeTable.from_frame(table), 5)
        standards = tuple(make_standard(s, frame) for s in ("none", "icss1"))
        method = find_estimator(name)
        return method(
            AnalysisSetup(cohort, np.array(TIMES), ("stage",), standards), method.options_type()
        )

    filled = {v: complete[v].cat.codes.to_numpy() for v in ("stage", "cause")}
    reused = estimator(incomplete)
    reused.estimate(filled | {"stage": np.where(hidden, 0, filled["stage"])})
    for imputed, recorded in zip(
        reused.estimate(filled), estimator(complete).estimate({}), strict=True
    ):
        close(imputed.estimate, recorded.estimate)
        close(imputed.variance, recorded.variance)
        if imputed.heaviest_patient is not None:
            close(imputed.heaviest_patient, recorded.heaviest_patient)
        assert (imputed.n, imputed.deaths) == (recorded.n, recorded.deaths)


@pytest.mark.slow
def test_in_a_period_analysis_the_two_ways_of_standardising_agree():
    """The old die soon, so late entrants are young. Their ages must not set the weights."""
    rng = np.random.default_rng(0)
    patients = random_patients(rng, 60_000, tie_days=1).assign(dead=True)
    days = 1 + rng.exponential(np.where(patients.age > 75, 300, 3000)).astype(int)
    settings = {
        "window": {"start": "2007-01-01", "end": "2007-12-31"},
        "standards": "icss1",
        "times": 0.5,
    }
    mean, weighted = (
        stagesurv.observed(
            patients.assign(follow_up=days / 365.241), standardisation=way, **settings
        ).iloc[0]
        for way in ("weighted_mean", "individual_weights")
    )
    assert weighted.estimate == pytest.approx(mean.estimate, abs=mean.se)


def test_margins_of_imputed_groups_equal_those_of_recorded_ones(data):
    complete = data[0].astype({"stage": "category", "sex": "category"})
    complete["diagnosis_year"] = complete.diagnosis_date.dt.year
    method, codes = find_estimator("pohar_perme"), complete.stage.cat.codes.to_numpy()

    def estimator(frame):
        cohort = merge_life_table(select_window(frame, None), LifeTable.from_frame(data[1]), 5)
        analysis = AnalysisSetup(cohort, np.array(TIMES), ("sex", "stage"), margins=True)
        return method(analysis, method.options_type())

    hidden = np.arange(len(complete)) % 3 == 0
    reused = estimator(complete.assign(stage=complete.stage.mask(hidden)))
    for shift in range(1, 5):
        reused.estimate({"stage": np.where(hidden, np.roll(codes, shift), codes)})
    actual, expected = reused.estimate({"stage": codes}), estimator(complete).estimate({})
    for imputed, recorded in zip(actual, expected, strict=True):
        close([imputed.estimate, imputed.variance], [recorded.estimate, recorded.variance])
