"""The simulated prostate cohort, and the chained equations that impute it."""

import numpy as np
import pytest

import stagesurv
from stagesurv.analysis.reanalysis import Reanalysis
from stagesurv.estimation.versions import stack_versions
from stagesurv.imputation.derived import add_derived
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.pooling.curves import pool_curves
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.imputation import ImputationSettings
from stagesurv.settings.schema import parse
from stagesurv.studies.populations import prostate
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
@pytest.mark.slow
def test_pooled_cause_specific_survival_covers_the_truth(outcome):
    """One cohort's interval misses one time in twenty by right, so this counts over many."""
    imputation = parse(ImputationSettings, prostate_settings()).but(
        m=5, iterations=2, outcome=outcome
    )
    settings = AnalysisSettings(times=tuple(TIMES), estimators={"cause_specific": {}})
    covered = []
    for seed in range(1, 41):
        simulated = prostate.simulate(prostate.PATIENTS, seed)
        patients = add_derived(as_patients(simulated.cases), imputation)
        reanalysis = Reanalysis(LifeTable.from_frame(simulated.life_table), settings, patients)
        estimator = reanalysis.estimator(patients)
        imputed = reanalysis.imputed(estimator, "cause", imputation, (seed,))
        truth = prostate.true_net_survival(simulated.complete, TIMES)
        both = [
            pool_curves(stack_versions(data_sets), []).query(
                "measure == 'survival' and time in @TIMES"
            )
            for data_sets in (imputed, [estimator.estimate({})])
        ]
        covered.append([(rows.lower < truth) & (truth < rows.upper) for rows in both])
    imputed, complete_records = np.mean(covered, axis=(0, 2))
    assert imputed >= 0.9
    assert complete_records < 0.4
