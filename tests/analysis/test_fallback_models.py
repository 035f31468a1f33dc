"""Rubin's rules need one model in all the imputations, even if its fit fails in some."""

import numpy as np

from stagesurv.analysis.analysis_planning import plan_analysis
from stagesurv.analysis.fitted_analysis import pooled_rows
from stagesurv.analysis.in_memory import fit_analysis
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.messages.estimates import IMPUTATIONS_WITHOUT_ESTIMATE, IN_SOME_IMPUTATIONS
from stagesurv.messages.regression_models import NOT_CONVERGED_IN_IMPUTATIONS, SIMPLER_MODEL_USED
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.schema import parse
from tests.estimation.flexible_parametric.cases import NAME, registry, site


def test_a_fit_that_fails_in_one_imputation_gives_all_of_them_a_simpler_model():
    asked = {"by": "stage", "times": 5, "estimators": {NAME: {}}, "imputation": {"m": 4}}
    patients = site("Colon", 3000, complete=False)
    life_table = LifeTable.from_frame(registry()[2])
    plan = plan_analysis("a", parse(AnalysisSettings, asked), patients, life_table, "")
    fitted = fit_analysis(plan, patients, life_table, seed=1)

    def imputed_rows():
        rows, _tests = pooled_rows(fitted, NAME)
        return rows.query("missing_data == 'imputed' and measure == 'net_survival' and time == 5")

    before = imputed_rows()
    for curve in fitted.curves[NAME].imputed["main"]:
        if curve.labels == ("Distant",):
            curve.estimate[1] = np.nan
    after = imputed_rows()

    assert (after.estimate != before.estimate).tolist() == (after.stage == "Distant").tolist()
    distant = after[after.stage == "Distant"].iloc[0]
    assert np.isfinite(distant.estimate)
    reason = distant.note.find(SIMPLER_MODEL_USED).parameter("remark")
    assert reason.is_a(NOT_CONVERGED_IN_IMPUTATIONS)
    assert not distant.note.has(IMPUTATIONS_WITHOUT_ESTIMATE, IN_SOME_IMPUTATIONS)
