"""An estimator alone, without planning or reliability criteria, for simulations to repeat."""

from stagesurv.analysis.estimating import make_estimator
from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.window import select_window
from stagesurv.estimation.analysis import is_reported
from stagesurv.estimation.versions import stack_versions
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.pooling.curves import pool_curves
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.schema import parse


def repeated(name, options, rates, samples, **keys):
    """Yield the rows at the listed times that an estimator gives for each sample of patients."""
    settings = parse(AnalysisSettings, {key: value for key, value in keys.items() if value})
    settings = settings.but(estimators={name: options})
    table = LifeTable.from_frame(rates)
    for patients in samples:
        text = dict.fromkeys(patients.select_dtypes(object), "category")
        patients = patients.astype(text).assign(diagnosis_year=patients.diagnosis_date.dt.year)
        cohort = merge_life_table(select_window(patients, settings.window), table, settings.horizon)
        curves = make_estimator(settings, name, cohort, patients).estimate({})
        rows = pool_curves(stack_versions([curves]), settings.by)
        yield rows[is_reported(rows, settings)]
