"""What a draft read otherwise than the truth, and whether its user was told where."""

import re
from dataclasses import dataclass

import numpy as np

from stagesurv.cohort.selection import EXCLUDED, Ingested
from stagesurv.commands.column_warnings import stage_variable_of
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.settings.config import Config
from tests.commands.misreads.cases import Cases
from tests.commands.misreads.life_tables import Rates

# The config's key under `registry.columns` for each role.
COLUMN_KEYS = {
    **{role: role for role in ("id", "patient", "sex", "age", "status")},
    **{role: f"{role}_date" for role in ("birth", "diagnosis", "exit", "death")},
    "time": "follow_up",
}
# For each variable, the roles of the columns that it can come from, and the keys under `registry`
# that say how to read those columns.
SOURCES = {
    "age": (("age", "birth", "diagnosis"), ("units.age", "unknown", "dates")),
    "follow_up": (
        ("time", "exit", "death", "diagnosis"),
        ("units.follow_up", "unknown", "dates", "rules.living_exit_date"),
    ),
    "diagnosis_date": (("diagnosis",), ("dates",)),
    "dead": (("status", "death"), ("status",)),
    "sex": (("sex",), ("sex", "variables.sex")),
    "patient": (("patient",), ()),
    "rows": (("id",), ("rules", "ids_restart")),
    "cause": (("cause",), ("cause",)),
    "stage": (("stage",), ("variables.stage",)),
    "site": (("site",), ("variables.site", "variables.icd10")),
}
# This mark says nothing of how a column's values are read.
IDLE_MARK = "ICSS"


def marked_keys(draft):
    """Return the dotted key of each line that is marked CHECK.

    A mark that stands in place of the line of the stage, site or region has that line's key.
    """
    keys, parents = [], []
    for line in draft.splitlines():
        if match := re.match(r"( *)(\w+):", line):
            parents = [*parents[: len(match[1]) // 2], match[2]]
        if "# CHECK" not in line or IDLE_MARK in line:
            continue
        if match:
            keys.append(".".join(parents))
        elif lacking := re.search(r"stage|site|region", line):
            keys.append(f"registry.variables.{lacking[0]}")
    return tuple(keys)


@dataclass
class Reading:
    """The files with their truth, the draft as written and as parsed, and what was read."""

    cases: Cases
    rates: Rates
    written: dict
    config: Config
    ingested: Ingested

    def misread_variables(self):
        """Return each variable that was read otherwise than the truth, or "rows" if those differ.

        Rows that a file has besides the patients come last, and must not be analysed.
        """
        truth, read = self.cases.truth, self.ingested.cases
        if len(read) < len(truth) or (read[EXCLUDED][len(truth) :] < 0).any():
            return ["rows"]
        read = read[: len(truth)]
        stage = stage_variable_of(self.config)
        site = self.written.get("annual_report", {}).get("site")
        same = {
            **{name: np.isclose(read[name], truth[name], 0, 1e-9) for name in ("age", "follow_up")},
            **{name: read[name] == truth[name] for name in ("diagnosis_date", "dead")},
            "stage": stage in read and read[stage].cat.codes == truth.stage,
            "sex": _tells(read.sex, truth.sex) and _tells(truth.sex, read.sex),
            "site": _tells(read[site], truth.site) if site else truth.site.nunique() == 1,
            "patient": self._knows_patients(),
        }
        if "cause" in read:
            # Only the dead have one, so a misread status is not counted twice.
            same["cause"] = "cause" in truth and (
                (read.cause.cat.codes == truth.cause.cat.codes) | ~same["dead"]
            )
        misread = [name for name, is_same in same.items() if not np.all(is_same)]
        if not misread and (read[EXCLUDED][truth.follow_up > 0] >= 0).any():
            misread.append("rows")
        if "sex" not in misread:
            misread += self._misread_rates()
        return misread

    def _knows_patients(self):
        """Return whether the draft takes those tumours as one patient's that are so."""
        drafted = self._drafted_columns("patient")
        if drafted & self._true_columns("patient"):
            return True
        return self.cases.truth.patient.is_unique and drafted <= self._true_columns("id")

    def _misread_rates(self):
        """Return what is wrong with the rates that each sex gets, at any age and in any year."""
        patients = self.cases.truth
        first_year = patients.diagnosis_date.min().year
        age, year = (grid.ravel() + 0.5 for grid in np.mgrid[18:110, first_year:2018])

        def rates_of(frame, levels):
            table = LifeTable.from_frame(frame)
            strata = [table.strata.index((level,) * len(table.by)) for level in levels]
            return [table.rate_at(np.full(len(age), stratum), age, year) for stratum in strata]

        sexes = patients.sex.unique()
        levels = [self.ingested.cases.sex[(patients.sex == sex).argmax()] for sex in sexes]
        given = rates_of(self.ingested.life_table, levels)
        if np.allclose(given, rates_of(self.rates.truth, sexes), 1e-7, 0):
            return []
        other_sexes = ["Male" if sex == "Female" else "Female" for sex in sexes]
        is_swapped = np.allclose(given, rates_of(self.rates.truth, other_sexes), 1e-7, 0)
        return ["sex of the rates" if is_swapped else "rates"]

    def _true_columns(self, role):
        """Return the name of the role's column in small letters, as a set that may be empty."""
        has_column = role in self.cases.names and self.cases.column(role) is not None
        return {self.cases.names[role].lower()} if has_column else set()

    def _drafted_columns(self, role):
        """Return the names that the config, with its preset, gives for a role, in small letters."""
        names = getattr(self.config.registry.columns, COLUMN_KEYS[role]) or ()
        return {str(name).lower() for name in ([names] if isinstance(names, str) else names)}

    def is_excused(self, misread, marks, warnings):
        """Return whether the line at fault is marked, or a warning names the misread column."""
        texts = [f"{warning.place} {warning.message}" for warning in warnings]
        about_table = [
            text for text in texts if _mentions([text], self.rates.path.name, "life_table")
        ]
        # No mark of a draft can excuse a damaged life table.
        table_marks = () if self.rates.is_damaged else marks
        if misread == "rates":
            keys = ["life_table.columns", "life_table.per", "life_table.wide"]
            return bool(about_table) or _has_any(table_marks, keys)
        if misread == "sex of the rates":
            keys = ["life_table.recode", "life_table.by", "registry.variables.sex", "registry.sex"]
            is_warned = _mentions(texts, "sex", "men", "women", *self._true_columns("sex"))
            return is_warned or _has_any(table_marks, keys)
        keys, columns = self._fault(misread)
        about_cases = [text for text in texts if text not in about_table]
        is_marked = _has_any(marks, [f"registry.{key}" for key in keys])
        return is_marked or _mentions(about_cases, *columns)

    def _fault(self, misread):
        """Return the keys under `registry` that can be at fault, and the columns concerned."""
        roles, coding_keys = SOURCES[misread]
        if misread in ("age", "follow_up") and self._drafted_columns(roles[0]):
            # An age or a time that is given as a number owes nothing to the date of diagnosis.
            roles = roles[:-1]
            coding_keys = [key for key in coding_keys if key != "dates"]
        column_roles = [role for role in roles if role in COLUMN_KEYS]
        wrong_roles = [
            role
            for role in column_roles
            if (drafted := self._drafted_columns(role)) and not drafted & self._true_columns(role)
        ]
        if wrong_roles:
            columns = set().union(*map(self._drafted_columns, wrong_roles))
            columns = columns.union(*map(self._true_columns, wrong_roles))
            return [f"columns.{COLUMN_KEYS[role]}" for role in wrong_roles], columns
        columns = set().union(*map(self._true_columns, roles))
        if any(
            self._true_columns(role) and not self._drafted_columns(role) for role in column_roles
        ):
            # A column was left out, so the line that stands in its place is at fault too.
            coding_keys = [*coding_keys, *(f"columns.{COLUMN_KEYS[role]}" for role in column_roles)]
        return coding_keys, columns


def _tells(first, second):
    """Return whether each value of the first series goes with one value of the second."""
    pairs = set(zip(first, second, strict=True))
    return first.notna().all() and len(pairs) == first.nunique()


def _has_any(marks, keys):
    """Return whether any mark is at one of these keys, or under it."""
    return any(f"{mark}.".startswith(f"{key}.") for mark in marks for key in keys)


def _mentions(texts, *words):
    """Return whether any of the texts has any of these words."""
    pattern = rf"(?<!\w)({'|'.join(map(re.escape, words))})(?!\w)"
    return bool(words) and any(re.search(pattern, text, re.IGNORECASE) for text in texts)
