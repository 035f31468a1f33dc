"""Check each analysis against its patients, and write out what it will do."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import pandas as pd

from stagesurv.analysis.cohorts import Cohorts
from stagesurv.analysis.doubts import analysis_doubts
from stagesurv.analysis.expansion import check_count, periods_of
from stagesurv.analysis.plan import AnalysisPlan, Gaps, Plan, SensitivityPlan, Skipped, Unit
from stagesurv.analysis.sensitivity.scenarios import resolve_sensitivity
from stagesurv.cohort.life_table import LifeTable
from stagesurv.cohort.selection import meets, recorded_within
from stagesurv.cohort.window import select_window
from stagesurv.errors import Doubt, InputError, Problems, listed, problems_at
from stagesurv.estimation.checks import categorical_variables, check_estimation
from stagesurv.estimation.estimators import find_estimator
from stagesurv.imputation.derived import sources_of
from stagesurv.imputation.specification import Specification
from stagesurv.imputation.specifying import incomplete_sources, specify
from stagesurv.reading.codes import match_level
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.config import Config
from stagesurv.settings.references import references_of


def plan_analysis(
    name: str,
    settings: AnalysisSettings,
    diagnosed: pd.DataFrame,
    life_table: LifeTable,
    where: str,
    ordered: Collection[str] = (),
    unselected: Sequence[str] = (),
) -> AnalysisPlan:
    """`ordered` are the variables whose levels are known to stand in order.

    The facts count the patients who are selected whatever is imputed; `modelled` counts all.
    """
    selected = recorded_within(diagnosed, settings.within)
    settings, used = check_estimation(settings, selected, where)
    in_window = select_window(diagnosed, settings.window, settings.diagnosis_period)
    followed = recorded_within(in_window, settings.within)
    if followed.empty:
        raise InputError("No patient has follow-up in the window. Check its dates.")
    with problems_at(f"{where}: "):
        life_table.stratum_of(in_window)
    specification = _specification(settings, in_window, used, life_table, where)
    facts: dict[str, object] = {
        "entry": name,
        "level": None,
        "simulated": False,
        "selected": len(selected),
        "excluded": [],
        "adjusted": [],
        "period": None,
        "diagnosed": len(selected),
        "in_window": len(followed),
        "levels": {v: list(diagnosed[v].cat.categories) for v in settings.by},
        "modelled": len(in_window),
    }
    sensitivity = resolve_sensitivity(settings, specification, in_window, ordered, where)
    plan = AnalysisPlan(
        name=name,
        settings=settings,
        imputation=specification,
        sensitivity=sensitivity,
        facts=facts,
        doubts=analysis_doubts(settings, selected, followed, where),
        unselected=list(unselected),
    )
    return _with_gaps(plan, selected, in_window, where)


def _specification(
    settings: AnalysisSettings,
    patients: pd.DataFrame,
    used: Sequence[str],
    life_table: LifeTable,
    where: str,
) -> Specification | None:
    if not settings.imputation:
        return None
    within = list(settings.within or ())
    by = [*settings.by, *(name for name in within if name in categorical_variables(patients))]
    used, by = (list(dict.fromkeys(names)) for names in ([*by, *used, *within], by))
    with problems_at(f"{where}."):
        own = specify(settings.imputation, patients, used, by, life_table.by)
    notes = [
        f"The model and these diagnostics take in the patients of any {name}. Each imputation "
        "then selects its own."
        for name in within
    ]
    return own.but(notes=[*notes, *own.notes])


def _with_gaps(
    plan: AnalysisPlan, selected: pd.DataFrame, patients: pd.DataFrame, where: str
) -> AnalysisPlan:
    """Say what each estimator lacks, and impute nothing if no estimate would use it."""
    settings, specification, gaps = plan.settings, plan.imputation, {}
    if not settings.imputation or not specification:
        return plan
    for name, options in settings.estimators.items():
        used = check_estimation(settings.but(estimators={name: options}), selected, where)[1]
        used += settings.within or ()
        incomplete = incomplete_sources(settings.imputation, patients, used)
        sources = sources_of(used, specification.derived)
        gaps[name] = Gaps(
            imputed=[v for v in specification.variables if v in sources],
            not_imputed=[v for v in incomplete if v not in specification.variables],
        )
    plan = plan.but(gaps=gaps)
    if any(own.imputed for own in gaps.values()) or plan.sensitivity.cause_of_death:
        return plan
    why, doubts = "Nothing is missing.", list(plan.doubts)
    if lacked := list(dict.fromkeys(v for own in gaps.values() for v in own.not_imputed)):
        problem = f"Leaves out {listed(lacked)}, which some patients lack, so nothing is imputed."
        doubts.append(Doubt(f"{where}.imputation.variables", problem, "Add it to the list."))
    if lacked or plan.unselected or specification.variables:
        why = "Nothing that the estimates use is imputed."
    return plan.but(
        imputation=specification.with_nothing_imputed(why),
        sensitivity=SensitivityPlan(),
        doubts=doubts,
    )


def make_plan(config: Config, cohorts: Cohorts, base: Path = Path()) -> Plan:
    """`base` is the config's folder."""
    planner, problems = _Planner(config, cohorts), Problems()
    for entry in config.analyses:
        with problems.collected():
            planner.add(entry)
    problems.raise_any()
    plan = Plan(
        summary=cohorts.index.summary,
        seed=config.seed,
        life_table=cohorts.index.life_table,
        units=planner.units,
        skipped=planner.skipped,
        selection_doubts=cohorts.index.doubts,
    )
    if not any(references_of(config)):
        return plan
    # Only then should planning pay for importing the readers.
    from stagesurv.analysis.references import with_references

    return with_references(plan, config, cohorts, base)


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
        selected = recorded_within(patients, formed.within)
        for period, settings in periods.items():
            name = f"{formed.stem}_{period}" if period else formed.stem
            if not _has_follow_up(selected, settings):
                what = f"{name}: no patient has follow-up"
                what += f" and the {' and '.join(formed.within)} asked for" * bool(formed.within)
                count = int(meets(patients, formed.within, or_lacks=True).sum())
                self.skipped.append(Skipped(what=what, patients=count))
                continue
            self._claim(name, where)
            own = self._for_patients(settings, formed.level, patients, where)
            own = own.but(within=formed.within or None)
            ordered = self.index.summary.declared
            plan = plan_analysis(
                name, own, patients, self.life_table, where, ordered, formed.unselected
            )
            facts = {
                "entry": formed.entry,
                "level": formed.level,
                "simulated": bool(self.config.simulate),
                "selected": len(selected) + sum(e["patients"] for e in formed.excluded),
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
