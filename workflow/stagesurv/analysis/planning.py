"""Check each analysis against its patients, and write out what it will do."""

from collections.abc import Collection, Iterator

import pandas as pd

from stagesurv.analysis.cohorts import Cohorts
from stagesurv.analysis.doubts import analysis_doubts
from stagesurv.analysis.expansion import check_count, periods_of
from stagesurv.analysis.plan import AnalysisPlan, Plan, Skipped, Unit
from stagesurv.analysis.sensitivity.scenarios import resolve_sensitivity
from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.window import select_window
from stagesurv.errors import InputError, Problems, problems_at
from stagesurv.estimation.checks import categorical_variables, check_estimation
from stagesurv.estimation.estimators import find_estimator
from stagesurv.imputation.specifying import specify
from stagesurv.reading.codes import match_level
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.config import Config


def plan_analysis(
    name: str,
    settings: AnalysisSettings,
    diagnosed: pd.DataFrame,
    life_table: LifeTable,
    where: str,
    ordered: Collection[str] = (),
) -> AnalysisPlan:
    """`ordered` are the variables whose levels are known to stand in order."""
    settings, used = check_estimation(settings, diagnosed, where)
    in_window = select_window(diagnosed, settings.window, settings.diagnosis_period)
    if in_window.empty:
        raise InputError("No patient has follow-up in the window. Check its dates.")
    with problems_at(f"{where}: "):
        life_table.stratum_of(in_window)
    specification = None
    if settings.imputation:
        with problems_at(f"{where}."):
            specification = specify(
                settings.imputation, in_window, used, settings.by, life_table.by
            )
    facts = {
        "entry": name,
        "level": None,
        "simulated": False,
        "selected": len(diagnosed),
        "excluded": [],
        "adjusted": [],
        "period": None,
        "diagnosed": len(diagnosed),
        "in_window": len(in_window),
        "levels": {v: list(diagnosed[v].cat.categories) for v in settings.by},
    }
    sensitivity = resolve_sensitivity(settings, specification, in_window, ordered, where)
    return AnalysisPlan(
        name=name,
        settings=settings,
        imputation=specification,
        sensitivity=sensitivity,
        facts=facts,
        doubts=analysis_doubts(settings, diagnosed, in_window, where),
    )


def make_plan(config: Config, cohorts: Cohorts) -> Plan:
    planner, problems = _Planner(config, cohorts), Problems()
    for entry in config.analyses:
        with problems.collected():
            planner.add(entry)
    problems.raise_any()
    return Plan(
        summary=cohorts.index.summary,
        seed=config.seed,
        life_table=cohorts.index.life_table,
        units=planner.units,
        skipped=planner.skipped,
        selection_doubts=cohorts.index.doubts,
    )


class _Planner:
    def __init__(self, config: Config, cohorts: Cohorts) -> None:
        self.config, self.cohorts, self.index = config, cohorts, cohorts.index
        self.life_table = LifeTable.from_frame(cohorts.rates)
        self.units: dict[str, Unit] = {}
        self.skipped = list(self.index.skipped)
        self.names: set[str] = set()

    def add(self, entry: str) -> None:
        where, before = f"analyses.{entry}", len(self.units)
        settings = self.config.analyses[entry]
        if settings.merge_age_groups_below is None:
            least = self.config.report.publication.merge_age_groups_below
            settings = settings.but(merge_age_groups_below=least or 0)
        periods = periods_of(settings, where)
        units = {name: own for name, own in self.index.units.items() if own.entry == entry}
        for name, formed in units.items():
            if analyses := list(self._analyses(name, periods, where)):
                efforts = {own: find_estimator(own).effort for own in settings.estimators}
                self.units[name] = Unit(
                    stem=formed.stem, cohort=formed.digest, analyses=analyses, efforts=efforts
                )
        if len(self.units) == before:
            raise InputError(
                f"{where}: has no patients with follow-up. Check `select`, the dates and `times`."
            )

    def _analyses(
        self, unit: str, periods: dict[str | None, AnalysisSettings], where: str
    ) -> Iterator[AnalysisPlan]:
        formed, patients = self.index.units[unit], self.cohorts.patients[unit]
        for period, settings in periods.items():
            name = f"{formed.stem}_{period}" if period else formed.stem
            if not _has_follow_up(patients, settings):
                what = f"{name}: no patient has follow-up"
                self.skipped.append(Skipped(what=what, patients=len(patients)))
                continue
            self._claim(name, where)
            own = self._for_patients(settings, formed.level, patients, where)
            ordered = self.index.summary.declared
            plan = plan_analysis(name, own, patients, self.life_table, where, ordered)
            facts = {
                "entry": formed.entry,
                "level": formed.level,
                "simulated": bool(self.config.simulate),
                "selected": len(patients) + sum(e["patients"] for e in formed.excluded),
                "excluded": formed.excluded,
                "adjusted": formed.adjusted,
                "period": period,
            }
            yield plan.but(facts=plan.facts | facts)

    def _for_patients(
        self, settings: AnalysisSettings, level: str | None, patients: pd.DataFrame, where: str
    ) -> AnalysisSettings:
        """With the unit's own level selected, and the reference level spelt as in the data."""
        differences = dict(settings.differences)
        for name in differences.keys() & categorical_variables(patients):
            levels, aliases = list(patients[name].cat.categories), self.index.summary.aliases
            place = f"{where}.differences"
            differences[name] = match_level(levels, differences[name], place, aliases.get(name))
        own = {settings.each_variable: (level,)} if settings.each_variable else {}
        return settings.but(select=settings.select | own, differences=differences)

    def _claim(self, name: str, where: str) -> None:
        # Some file systems do not tell upper from lower case, and tables/<name> is a folder too.
        folded = name.casefold().removesuffix(".csv")
        if folded in self.names:
            raise InputError(f"{where}: a second analysis would be named {name!r}. Rename one.")
        self.names.add(folded)
        check_count(len(self.names), where)


def _has_follow_up(patients: pd.DataFrame, settings: AnalysisSettings) -> bool:
    """A window that ends before it starts is no empty one, but a mistake to be named later."""
    window = settings.window
    if window and window.start > window.end:
        return True
    times = patients[["diagnosis_date", "follow_up", "dead"]]
    entry = select_window(times, window, settings.diagnosis_period)["risk_entry"]
    return bool((entry < settings.horizon).any())
