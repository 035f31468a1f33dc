from dataclasses import replace

import numpy as np

from stagesurv.pipeline.estimating import curves_table, read_curves
from stagesurv.pipeline.job import Job
from stagesurv.pipeline.pooling import pooled_tables
from stagesurv.pipeline.run import open_run
from stagesurv.pipeline.schedule import Schedule


def test_a_fit_that_fails_in_one_imputation_steps_all_of_them_down(new):
    with new.editing_config() as config:
        del config["analyses"]["lung"]
        config["analyses"]["colon"]["estimators"] = {"flexible_parametric": {}}
    new.run("--", "--until", "estimate")
    run = open_run(new.config, new.results)
    tasks = {task.rule: task for task in Schedule(run).tasks}

    def imputed():
        rows = pooled_tables(Job(run, tasks["pool"]))[0]
        return rows.query("missing_data == 'imputed' and measure == 'net_survival' and time == 5")

    before, estimates = imputed(), Job(run, tasks["estimate"])
    failed = [
        replace(curve, estimate=np.nan * curve.estimate) if curve.labels == ("Distant",) else curve
        for curve in read_curves(estimates.folder / "2.parquet")
    ]
    estimates.write("2", curves_table(failed))
    after = imputed()

    assert (after.estimate != before.estimate).tolist() == (after.stage == "Distant").tolist()
    distant = after[after.stage == "Distant"].iloc[0]
    assert np.isfinite(distant.estimate)
    assert "the fit did not converge in every imputation" in distant.note
    assert "of 4 imputations" not in distant.note
