from dataclasses import replace

import numpy as np

from stagesurv.analysis.combining import pooled
from stagesurv.analysis.in_memory import work_out
from stagesurv.analysis.planning_analysis import plan_analysis
from stagesurv.cohort.life_table import LifeTable
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.schema import parse
from tests.estimation.flexible_parametric.cases import NAME, registry, site


def test_a_fit_that_fails_in_one_imputation_steps_all_of_them_down():
    asked = {"by": "stage", "times": 5, "estimators": {NAME: {}}, "imputation": {"m": 4}}
    patients, table = site("Colon", 3000, complete=False), LifeTable.from_frame(registry()[2])
    plan = plan_analysis("a", parse(AnalysisSettings, asked), patients, table, "")
    worked = work_out(plan, patients, table, seed=1)

    def imputed():
        rows = pooled(worked, NAME)[0]
        return rows.query("missing_data == 'imputed' and measure == 'net_survival' and time == 5")

    before, data_sets = imputed(), worked.estimates[NAME].imputed["main"]
    data_sets[1] = [
        replace(curve, estimate=np.nan * curve.estimate) if curve.labels == ("Distant",) else curve
        for curve in data_sets[1]
    ]
    after = imputed()
    assert (after.estimate != before.estimate).tolist() == (after.stage == "Distant").tolist()
    distant = after[after.stage == "Distant"].iloc[0]
    assert np.isfinite(distant.estimate)
    assert "the fit did not converge in every imputation" in distant.note
    assert "of 4 imputations" not in distant.note
