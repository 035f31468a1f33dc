"""Each step of a run in plain words."""

from stagesurv.pipeline.tasks import Task

STEPS = {
    "ingest": "reading the files",
    "form_cohorts": "checking the analyses",
    "select_window": "selecting the window",
    "merge_life_table": "merging the life table",
    "fit_imputation": "fitting the imputation model",
    "impute": "imputing",
    "diagnose": "diagnosing the imputations",
    "estimate_records": "estimating {estimator} on the complete records",
    "estimate": "estimating {estimator} on imputations",
    "pool": "pooling {estimator}",
    "check_causes": "checking imputed causes of death",
    "write_tables": "writing the tables",
    "draw_figures": "drawing the figures",
    "write_report": "writing the report",
    "define_study": "setting up the resampling study",
    "replicate": "analysing samples",
    "summarise_study": "summarising the resampling study",
}


def step_name(task: Task) -> str:
    return STEPS[task.rule].format(estimator=task.settings.get("estimator"))
