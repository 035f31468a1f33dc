import numpy as np
import pytest

import stagesurv
from stagesurv.cohort.life_table import LifeTable
from stagesurv.imputation.derived import add_derived
from stagesurv.pooling.curves import pool_curves
from stagesurv.studies.populations import prostate
from stagesurv.studies.reanalysis import Reanalysis, simple_settings
from tests.imputation.helpers import as_patients, prostate_settings

TIMES = [3, 5, 8]


def test_it_is_shaped_like_the_papers_cohort():
    simulated = prostate.simulate(prostate.PATIENTS, 1)
    cases, complete = as_patients(simulated.cases), as_patients(simulated.complete)
    assert len(cases) == 2844
    assert cases.dead.sum() == pytest.approx(322, rel=0.15)
    assert cases.cause[cases.dead].isna().mean() == pytest.approx(0.5, abs=0.1)
    assert (complete.cause[complete.dead] == "cancer").mean() == pytest.approx(0.34, abs=0.07)
    assert (cases.treatment == "Surgery").sum() == pytest.approx(1521, rel=0.1)
    assert cases.cN.isna().mean() == pytest.approx(0.638, abs=0.005)
    assert stagesurv.pohar_perme(cases, simulated.life_table, times=[1, 10]).estimate.max() > 1


@pytest.mark.parametrize("outcome", ["none", "flexible"])
@pytest.mark.parametrize("seed", [1, 2])
def test_pooled_cause_specific_survival_covers_the_truth(seed, outcome):
    simulated = prostate.simulate(prostate.PATIENTS, seed)
    imputation = prostate_settings() | {"m": 8, "iterations": 3, "outcome": outcome}
    patients = add_derived(as_patients(simulated.cases), imputation)
    settings = simple_settings("cause_specific", TIMES, imputed_by=[])
    reanalysis = Reanalysis(LifeTable.from_frame(simulated.life_table), settings, patients)
    estimator = reanalysis.estimator(patients)
    imputed = reanalysis.imputed(estimator, "cause", imputation, np.random.default_rng)

    def survival(data_sets):
        return pool_curves(data_sets, []).query("measure == 'survival' and time in @TIMES")

    truth = prostate.true_net_survival(simulated.complete, TIMES)
    pooled = survival(imputed)
    assert ((pooled.lower < truth) & (truth < pooled.upper)).all()
    assert survival([estimator.estimate({})]).lower.iloc[-1] > truth[-1]
