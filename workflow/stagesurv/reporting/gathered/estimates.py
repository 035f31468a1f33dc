"""A gathered site's estimates after the publication rules, by period, group and time."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import msgspec
import pandas as pd

from stagesurv.analysis.description import is_stage
from stagesurv.analysis.gathering.funnel import regions
from stagesurv.analysis.gathering.slopes import slopes
from stagesurv.analysis.gathering.stages import STANDARDISED
from stagesurv.analysis.plan import Slot
from stagesurv.columns import EVERYONE
from stagesurv.publication.support import CAUTION, NUMBERS, cautions_in
from stagesurv.reporting.document import Cell
from stagesurv.reporting.exhibits import TIMELESS, Record, caption, estimate_cell
from stagesurv.reporting.figures.style import EVERYONE_LOOK, SOLID, Look, looks_of
from stagesurv.reporting.language import N_, _
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.sections.summary import main_time
from stagesurv.reporting.sections.survival import from_diagnosis
from stagesurv.reporting.text import capitalised, clauses, joined
from stagesurv.reporting.wording import ALL_PATIENTS, MISSING_DATA, estimator_title, standard_title
from stagesurv.results import ESTIMATES
from stagesurv.settings.gathering import AGE_GROUP

SEX = "sex"
APPROACHES = {
    "cohort": N_("cohort estimates"),
    "period": N_("period estimates"),
    "hybrid": N_("hybrid estimates"),
}
# A group of patients: the columns in which it is not everyone, with their levels.
Cut = frozenset[tuple[str, str]]
ALL: Cut = frozenset()
Records = dict[tuple[str, Cut, float], Record]
# A change is called one beyond 99.8% limits, as a region is: many are looked at.
BEYOND_CHANCE = 0.002


@dataclass(frozen=True)
class View:
    columns: tuple[str, ...]

    @property
    def others(self) -> tuple[str, ...]:
        return tuple(name for name in self.columns if name != SEX)


class Estimates:
    """Of one site; or, with `only` as the measure, the index among an entry's rows."""

    def __init__(
        self,
        analysis: Published,
        only: str | None = None,
        known: dict[tuple[Method, bool], Records] | None = None,
    ) -> None:
        self.analysis, self.rules, self.columns = analysis, analysis.rules, analysis.by[3:]
        self.slots = msgspec.convert(analysis.facts["periods"], list[Slot])
        self.periods = list(dict.fromkeys(own.period for own in self.slots))
        self.last = self.periods[-1]
        self._records = known or {}
        index = (own for own in analysis.methods if own.measure == only)
        self.lead = next(index, None) if only else analysis.lead
        if self.lead and not only and not self.cuts(()):
            self.lead = self._lead_of(()) or self.lead

    def _lead_of(self, columns: Iterable[str]) -> Method | None:
        """The first method that has groups by these columns: of net survival, or else over time."""
        methods = sorted(
            (own for own in self.analysis.methods if own.measure != STANDARDISED),
            key=lambda own: (
                own.measure != "net_survival",
                TIMELESS in self.times(self.chief(own)),
            ),
        )
        return next((own for own in methods if self.cuts(columns, self.chief(own))), None)

    def of(self, view: View) -> "Estimates":
        """These; but a view that has other estimators is led by the first of its own."""
        if not view.others or self.cuts(view.columns):
            return self
        own = Estimates(self.analysis, known=self._records)
        own.lead, own.sexes = self._lead_of(view.columns), self.sexes
        return own

    @property
    def is_timed(self) -> bool:
        return self.time != TIMELESS

    def exact(self, method: Method) -> Records:
        if (method, True) not in self._records:
            self._records[method, True] = self._keyed(self.analysis.rows(method))
        return self._records[method, True]

    def chief(self, method: Method | None = None) -> Records:
        """By the method's estimator and measure; each view has its own standard and imputation."""
        method = method or self.lead
        if method and (method, False) not in self._records:
            own = (method.estimator, method.measure)
            kin = [m for m in self.analysis.methods if (m.estimator, m.measure) == own]
            found = self._records[method, False] = {}
            for other in kin:
                found |= {k: v for k, v in self.exact(other).items() if k not in found}
        return self._records[method, False] if method else {}

    def with_conditional(self, method: Method) -> list[Method]:
        """The method, and one for each conditional form of its measure."""
        kin = {method.measure: method}
        for own in self.analysis.methods:
            if (own.estimator, from_diagnosis(own).measure) == (method.estimator, method.measure):
                kin.setdefault(own.measure, own)
        return list(kin.values())

    def _keyed(self, rows: pd.DataFrame) -> Records:
        return {
            (
                own["period"],
                self.cut_of(own),
                TIMELESS if math.isnan(own["time"]) else own["time"],
            ): own
            for own in rows.assign(row=rows.index).to_dict("records")
        }

    def cut_of(self, record: Record) -> Cut:
        return frozenset((name, record[name]) for name in self.columns if record[name] != EVERYONE)

    def known(self, cut: Cut = ALL, period: str = "", time: float | None = None) -> Record | None:
        record = self.chief().get((period or self.last, cut, time or self.time))
        return record if record and not math.isnan(record["estimate"]) else None

    def times(self, records: Records | None = None) -> list[float]:
        return sorted({time for _period, _cut, time in records or self.chief()})

    @cached_property
    def time(self) -> float:
        """The one that sentences and figures are about: 5 years, if any period has reached it."""
        known = [key[2] for key, own in self.chief().items() if not math.isnan(own["estimate"])]
        return main_time(sorted(set(known)) or self.times() or [5])

    @cached_property
    def views(self) -> list[View]:
        """The headline first. A view that only serves another has no estimates of its own."""
        asked = (View(tuple(own)) for own in self.analysis.facts["views"].values())
        distinct = {own.others: own for own in asked if own.others and self.of(own).lead}
        return [View((SEX,) * bool(self.sexes)), *distinct.values()]

    def cuts(self, columns: Iterable[str], records: Records | None = None) -> list[Cut]:
        """The groups by exactly these columns that have patients, in the order of their levels."""
        names, levels = list(columns), self.analysis.facts["levels"]
        found = {key[1] for key in (self.chief() if records is None else records)}
        found = {cut for cut in found if dict(cut).keys() == set(names)}
        return sorted(found, key=lambda cut: [levels[v].index(dict(cut)[v]) for v in names])

    @cached_property
    def sexes(self) -> list[Cut]:
        """None for a site of one sex, whose figures are everyone's."""
        own = self.cuts([SEX])
        return own if len(own) > 1 else []

    def groups(self, view: View, records: Records | None = None) -> list[Cut]:
        """A table's rows: of both sexes together, if the view has them."""
        if not view.others:
            return [ALL, *self.sexes]
        return self.cuts(view.others, records) or self.cuts(view.columns, records)

    def periods_of(self, cuts: Iterable[Cut]) -> list[str]:
        wanted = set(cuts)
        found = {period for period, cut, _time in self.chief() if cut in wanted}
        return [period for period in self.periods if period in found]

    def variable(self, column: str) -> str:
        return self.analysis.settings.gathered_columns.get(column) or column

    def by(self, columns: Iterable[str]) -> str:
        labels = self.analysis.labels
        names = joined(labels.variable(self.variable(own)) for own in columns)
        return " " + _("by {variables}", variables=names) if names else ""

    def title(self, columns: Iterable[str]) -> str:
        return ", ".join(self.analysis.labels.title(self.variable(own)) for own in columns)

    def name(self, cut: Cut) -> str:
        levels = dict(cut)
        names = [self._level(own, levels[own]) for own in self.columns if own in levels]
        return ", ".join(names) or _(ALL_PATIENTS)

    def _level(self, column: str, level: str) -> str:
        name = self.analysis.labels.level(self.variable(column), level)
        return name.replace("-", "–") if column == AGE_GROUP else name

    def looks(self, cuts: list[Cut]) -> dict[str, Look]:
        """By a level's place among all the registry's, so that it is the same for every site."""
        if cuts == [ALL]:
            return {self.name(ALL): replace(EVERYONE_LOOK, dashes=SOLID, width=1.5)}
        (column, _level), *others = sorted(cuts[0])
        if others:
            return looks_of(list(map(self.name, cuts)))
        names = [self._level(column, own) for own in self.analysis.facts["levels"][column]]
        return looks_of(names, is_stage(column))

    def cell(self, record: Record | None, *, marked: bool = False) -> Cell:
        """If `marked`, a note says that it is not a cohort's estimate."""
        if record is None:
            return Cell("", True)
        cell = estimate_cell(record, method_of(record).shown)
        if marked and record["approach"] != "cohort" and not math.isnan(record["estimate"]):
            cell.notes.append(caption(_(APPROACHES[record["approach"]])))
        return cell

    def count_cell(
        self, cut: Cut, column: str, period: str = "", records: Records | None = None
    ) -> Cell:
        """`column` is n or n_diagnosed."""
        own, raw = records or self.chief(), self.analysis.results.tables[ESTIMATES]
        found = (own.get((period or self.last, cut, time)) for time in self.times(own))
        record = next(filter(None, found), None)
        return (
            self.rules.count_cell(round(raw.at[record["row"], column], 6))
            if record
            else Cell("", True)
        )

    def how(self, records: Iterable[Record | None]) -> str:
        """The method of these estimates, with their approach if they share one."""
        known = list(filter(None, records))
        parts = [estimator_title(own["estimator"], self.analysis.settings) for own in known]
        approaches = {own["approach"] for own in known}
        parts += [_(APPROACHES[approaches.pop()])] if len(approaches) == 1 else []
        parts += [standard_title(own["standard"]) for own in known]
        parts += [_(MISSING_DATA["imputed"]) for own in known if own["missing_data"] == "imputed"]
        return capitalised(clauses(dict.fromkeys(parts)))

    def _judged(self, records: Iterable[Record]) -> pd.DataFrame:
        """The results' rows with the report's own verdicts, and without what it withholds."""
        shown = pd.DataFrame(list(records)).set_index("row")
        rows = self.analysis.results.tables[ESTIMATES].loc[shown.index]
        reasons = ["; ".join(cautions_in([note])) for note in shown["note"]]
        return rows.assign(**shown[[*NUMBERS, "support"]], support_note=reasons)

    @cached_property
    def slopes(self) -> dict[tuple[Cut, float], Record]:
        """In points a year. Made anew, as the results' own may rest on rows that are withheld."""
        if not self.analysis.settings.slopes or not self.chief():
            return {}
        level = self.analysis.settings.confidence_level
        # A period with nothing missing has only complete records, which then stand for it.
        rows = self._judged(self.chief().values()).assign(missing_data="")
        years = self.analysis.facts["years"]
        found = slopes(rows, self.columns, self.slots, level, years).to_dict("records")
        return {(self.cut_of(own), own["time"]): _with_note(own) for own in found}

    @cached_property
    def funnel_column(self) -> str | None:
        asked = self.analysis.settings.funnel
        return next((c for c in self.columns if asked and self.variable(c) == asked.variable), None)

    @cached_property
    def funnel(self) -> dict[tuple[Cut, float], Record]:
        """The last period's regions that can be judged, each with its flag and its whole's note."""
        column, asked = self.funnel_column, self.analysis.settings.funnel
        if not column or not asked or not (cuts := self.cuts([column])):
            return {}
        own = {key: r for key, r in self.chief().items() if key[0] == self.last}
        if not any(key[1] == ALL for key in own):
            return {}
        rows = self._judged(r for key, r in own.items() if key[1] in (ALL, *cuts))
        found = {}
        for row in regions(rows, self.columns, column, asked.overdispersion).to_dict("records"):
            cut, time = frozenset({(column, row[column])}), row["time"]
            if not math.isnan(row["lower_998"]):
                notes = (own[self.last, of, time]["note"] for of in (cut, ALL))
                found[cut, time] = row | {"note": _cautions(cautions_in(notes))}
        return found


def method_of(record: Record) -> Method:
    return Method(*(record[key] for key in Method.__dataclass_fields__))


def period_title(period: str) -> str:
    return period.replace("-", "–")


def _with_note(slope: Mapping[str, object]) -> Record:
    return {**slope, "note": _cautions(filter(None, str(slope["support_note"]).split("; ")))}


def _cautions(reasons: Iterable[str]) -> str:
    return "; ".join(f"{CAUTION}: {why}" for why in reasons)
