"""The jobs of `stagesurv validate`."""

from stagesurv.pipeline.plan import STORED, AnalysisPlan, Manifest
from stagesurv.pipeline.run import Run
from stagesurv.pipeline.tasks import Task, batches, with_needs


def study_tasks(run: Run, manifest: Manifest) -> list[Task]:
    """Neither the number of samples nor the other mechanisms and forms key a sample's work."""
    validation = run.config["validation"]
    needs: dict[str, list[Task]] = {}
    series: list[dict[str, str]] = []
    for name, study in manifest["studies"].items():
        plan = AnalysisPlan(run, manifest, name)
        data = {"cohort": [plan.cohort], "window": [plan.window], "life_table": [plan.life_table]}
        sampling = plan.stream | study["sampling"]
        needs[f"truth {name}"] = [plan.task("define_study", {"study": sampling}, None, **data)]
        for mechanism in study["mechanisms"]:
            for outcome in validation["outcomes"]:
                settings = {"study": sampling, "mechanism": mechanism, "outcome": outcome}
                needs[f"samples {len(series)}"] = [
                    plan.task("replicate", settings, batch, **data)
                    for batch in batches(validation["samples"], validation["samples_per_job"])
                ]
                series.append(
                    {"analysis": name, "mechanism": mechanism["name"], "outcome": outcome}
                )
    summary = {
        "series": series,
        "studies": manifest["studies"],
        "samples": validation["samples"],
        "simulated": "simulate" in run.config,
    }
    last = Task("summarise_study", "", run.code["reporting"], summary, needs)
    return [task for task in with_needs([last]) if task.rule not in STORED]
