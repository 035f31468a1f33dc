"""The simulated cases in a random coding, with what a right reading of that file would give."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from stagesurv.columns import DAYS_PER_YEAR
from tests.commands.misreads.decoys import add_decoys, age_groups
from tests.commands.misreads.files import LABELLED, STATISTICAL, Sheet
from tests.commands.misreads.headers import column_names

# A man's code and a woman's.
SEXES = [
    *[("Male", "Female"), ("M", "F")] * 2,
    *[("m", "w"), ("H", "M"), ("mies", "nainen"), ("Erkek", "Kadın")],
    *[(1, 2), (1, 2), (0, 1), (1, 0), (2, 1)],
]
# The columns that tell how follow-up ended. With "death" alone, no living patient is lost.
ENDINGS = [*[("status",)] * 7, ("death",), ("death", "exit"), ("status", "death", "exit")]
# The codes of the living and of the dead, and the column's name if that tells what they mean.
STATUSES = [
    (["Alive"], ["Dead"], None),
    (["Not dead"], ["Dead"], None),
    (["A"], ["D"], None),
    (["Alive", "No death recorded"], ["Dead"], None),
    (["Alive", "Lost to follow-up"], ["Died", "Dead, not of cancer"], None),
    ([0], [1], None),
    ([1], [0], None),
    ([1], [2], None),
    ([2], [1], None),
    ([0, 4], [1, 2], None),
    ([1, 3], [2], None),
    (["lebt"], ["verstorben"], None),
    (["elossa"], ["kuollut"], None),
    (["жив"], ["умер"], None),
    ([0], [1], "dead"),
    ([1], [0], "alive"),
    (["no"], ["yes"], "died"),
    ([1], [0], "censored"),
]
# The stages from the earliest, and then unknown. A list has the subgroups of one stage.
STAGES = [
    *(
        ("Localised", "Regional", "Distant", unknown)
        for unknown in ("Unknown", None, "NA", ".", "NULL")
    ),
    *(("I", "II", "IV", unknown) for unknown in ("X", "Not stated", None)),
    ("Stage 1", "Stage 2", "Stage 3", "Unstaged"),
    ("Early", "Advanced", "Spread", "n.d."),
    *((1, 2, 3, unknown) for unknown in (9, 99, 0, None)),
    (1, 2, 3, 4, 9),
    ("Localisé", "Régional", "Métastatique", "Inconnu"),
    *(("I", "II", "III", "IV", unknown) for unknown in ("tuntematon", "Bilinmiyor", "нет данных")),
    *(
        (*(f"{prefix} {numeral}" for numeral in ("I", "II", "III", "IV")), unknown)
        for prefix, unknown in (("Stadium", "k.A."), ("Estadio", "Desconocido"), ("Evre", None))
    ),
    *(
        (["I", "IA", "IB"], ["IIA", "IIB"], ["III", "IIIA", "IIIC"], ["IV", "IVB"], unknown)
        for unknown in ("Ignoto", "99", None)
    ),
    (["1", "1a", "1b"], ["2a", "2b"], ["3", "3a", "3c"], ["4"], "?"),
    (["Stage IA1", "Stage IB"], ["Stage IIA"], ["Stage IIIB"], ["Stage IV"], "UNK Stage"),
]
# Cancer, another cause, and unknown.
CAUSES = [
    *(("Cancer", "Other", unknown) for unknown in ("Unknown", "NA", None)),
    ("This cancer", "Non-cancer", "Not known"),
    ("Cancer", "Heart disease", "?"),
]
DATE_FORMATS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%Y%m%d",
    "%d%m%Y",
    "%d%b%Y",
    "%B %d, %Y",
    "%d/%m/%y",
    "%Y-%m-%d 00:00:00",
    "%Y-%m-%dT00:00:00+01",
]
DAY_ZERO = {"excel": date(1899, 12, 30), "stata": date(1960, 1, 1), "r": date(1970, 1, 1)}
PER_YEAR = {"days": DAYS_PER_YEAR, "months": 12, "years": 1}


@dataclass
class Cases:
    sheet: Sheet
    # The patient table, as coarse as the file is.
    truth: pd.DataFrame
    # The name of each role's column.
    names: dict
    # What someone who knows the file puts at a key where the draft has a placeholder.
    answers: dict = field(default_factory=dict)
    # A man's and a woman's, as the file shows them.
    sexes: tuple = ("Male", "Female")
    # One of DATE_FORMATS or DAY_ZERO, or "typed" where the format has a type for dates.
    date_spelling: str = "%Y%m%d"

    def column(self, role):
        """Return the values that the file has for a role, or None if it has no such column."""
        return self.sheet.columns.get(self.names[role])

    def put(self, role, values):
        self.sheet.columns[self.names[role]] = (
            values.tolist() if hasattr(values, "tolist") else values
        )

    def spelled(self, dates):
        """Return a series of dates as the file writes them."""
        days = [None if pd.isna(stamp) else stamp.date() for stamp in dates]
        if self.date_spelling == "typed":
            return days
        if self.date_spelling in DAY_ZERO:
            return [day and (day - DAY_ZERO[self.date_spelling]).days for day in days]
        return [day and day.strftime(self.date_spelling) for day in days]


def exact_truth(tumours):
    """Return the patient table that exact dates would give, still without the stage."""
    return tumours[["patient", "sex", "site", "diagnosis_date", "dead"]].assign(
        age=(tumours.diagnosis_date - tumours.birth_date).dt.days / DAYS_PER_YEAR,
        follow_up=(tumours.exit_date - tumours.diagnosis_date).dt.days / DAYS_PER_YEAR,
    )


def true_stages(tumours, number_of_stages):
    """Return the number of each tumour's stage, from 0, and -1 if it is unknown."""
    return np.where(tumours.is_staged, (tumours.severity * number_of_stages).astype(int), -1)


def coded_cases(simulated, layout, choose):
    """Return the simulated cases with a random format, column names, coding and decoys."""
    formats = ["csv", "csv", "csv", "xlsx", "parquet", *STATISTICAL]
    sheet = Sheet(choose("format", ["xlsx"] if layout == "a sheet a year" else formats))
    names = column_names(choose, must_be_identifiers=sheet.format in STATISTICAL)
    cases = Cases(sheet, exact_truth(simulated), names)
    _identifiers(cases, simulated, layout, choose)
    for write in (_sex, _times, _status, _stage, _cause, _site, add_decoys):
        write(cases, simulated, choose)
    if choose("shuffled", [True, False]):
        order = choose.rng.permutation(list(sheet.columns)).tolist()
        sheet.columns = {name: sheet.columns[name] for name in order}
    return cases


def _identifiers(cases, simulated, layout, choose):
    style = choose("ids", ["{}", "{}", "T{:06}", None])
    numbers = range(1, len(simulated) + 1)
    if style:
        cases.put("id", list(numbers if style == "{}" else map(style.format, numbers)))
    if layout == "joined" or simulated.sequence.max() > 1 or choose("patient id", [True, False]):
        cases.put("patient", simulated.patient)


def _site(cases, simulated, choose):
    spellings = {
        "names": simulated.site,
        "C18.7": simulated.icd10,
        "C187": simulated.icd10.str.replace(".", ""),
        "C18": simulated.icd10.str[:3],
    }
    cases.put("site", spellings[choose("site", spellings)])


def _labelled(cases, role, codes, labels, choose):
    """Give numbered codes their labels in half of the files that can have any. Return whether."""
    is_number = isinstance(codes[0], int)
    if cases.sheet.format in LABELLED and is_number and choose(f"{role} labelled", [True, False]):
        pairs = zip(codes, labels, strict=True)
        cases.sheet.labels[cases.names[role]] = {
            code: label for code, label in pairs if code is not None
        }
        return True
    return False


def _sex(cases, simulated, choose):
    if choose.made["one sex"]:
        return
    codes = choose("sex", SEXES)
    cases.put("sex", [codes[1] if sex == "Female" else codes[0] for sex in simulated.sex])
    is_labelled = _labelled(cases, "sex", codes, ("Male", "Female"), choose)
    cases.sexes = ("Male", "Female") if is_labelled else codes
    cases.answers["registry.variables.sex.labels"] = {codes[0]: "Male", codes[1]: "Female"}


def _times(cases, simulated, choose):
    dates = {"diagnosis": simulated.diagnosis_date}
    ages = [
        "date",
        "date",
        "years",
        "completed_years",
        "completed_years",
        "days",
        "completed_months",
        "groups",
    ]
    times = ["date", "date", "date", "days", "months", "completed_months", "years"]
    ending = choose.made["ending"]
    if "death" in ending:
        times = ["date"]
    for role, date_role, variable, units in (
        ("age", "birth", "age", ages),
        ("time", "exit", "follow_up", times),
    ):
        if (unit := choose(variable, units)) == "date":
            dates[date_role] = simulated[f"{date_role}_date"]
            continue
        if unit == "groups":
            cases.put(role, age_groups(cases.truth.age))
            cases.truth["age"] = (cases.truth.age // 5 * 5).clip(upper=85) + 2.5
            continue
        per_year = PER_YEAR[unit.removeprefix("completed_")]
        exact = cases.truth[variable] * per_year
        if unit.startswith("completed_"):
            numbers = np.floor(exact).astype(int)
            cases.truth[variable] = (numbers + 0.5) / per_year
        else:
            numbers = exact.round().astype(int) if unit == "days" else exact.round(4)
            cases.truth[variable] = numbers / per_year
        cases.put(role, numbers)
        cases.answers[f"registry.units.{variable}"] = unit
    if "death" in ending:
        dates["death"] = simulated.exit_date.where(simulated.dead)
        del dates["exit"]
        if "exit" in ending:
            is_blank = simulated.dead & choose("last contact of the dead is blank", [True, False])
            dates["exit"] = simulated.exit_date.mask(is_blank)
    typed = [] if cases.sheet.format == "csv" else ["typed"] * 10
    months = ["%Y-%m", "%m/%Y"] if len(dates) == 1 else []
    spelling = choose("dates", [*typed, *DATE_FORMATS, *DAY_ZERO, *months])
    cases.date_spelling = spelling
    for role, column in dates.items():
        cases.put(role, cases.spelled(column))
    if spelling in months:
        cases.truth["diagnosis_date"] = pd.to_datetime(dates["diagnosis"].dt.strftime("%Y-%m-15"))
    cases.answers["registry.dates.day_numbers"] = spelling
    cases.answers["registry.dates.order"] = {"%d": "dmy", "%m": "mdy"}.get(spelling[:2], "ymd")


def _status(cases, simulated, choose):
    if "status" not in choose.made["ending"]:
        return
    alive, dead, name = choose("status", STATUSES[:1] * 3 + STATUSES)
    cases.names["status"] = name or cases.names["status"]
    # The last code for a status goes to those who are lost, and to those who died of another
    # cause. Where nobody is lost, a fifth of the living get it.
    is_unusual = simulated.lost if simulated.lost.any() else simulated.lot < 0.2
    positions = np.where(np.where(simulated.dead, simulated.other_cause, is_unusual), -1, 0)
    pairs = zip(cases.truth.dead, positions, strict=True)
    cases.put("status", [dead[position] if died else alive[position] for died, position in pairs])
    if not name:
        labels = [*["Alive", "Emigrated"][: len(alive)], *["Dead", "Deceased"][: len(dead)]]
        _labelled(cases, "status", [*alive, *dead], labels, choose)
    cases.answers["registry.status"] = {"dead": dead, "alive": alive}


def _stage(cases, simulated, choose):
    codes = choose("stage", STAGES)
    cases.truth["stage"] = true_stages(simulated, len(codes) - 1)
    stages = [codes[number] for number in cases.truth.stage]
    cases.put(
        "stage",
        [str(choose.rng.choice(stage)) if isinstance(stage, list) else stage for stage in stages],
    )
    labels = STAGES[0] if len(codes) == len(STAGES[0]) else ("I", "II", "III", "IV", "Unknown")
    _labelled(cases, "stage", codes, labels, choose)
    is_declarable = cases.sheet.format == "sav" and isinstance(codes[-1], int)
    if is_declarable and choose("declared missing", [True, False]):
        cases.sheet.declared_missing[cases.names["stage"]] = [codes[-1]]


def _cause(cases, simulated, choose):
    if codes := choose("cause", [None, None, *CAUSES]):
        numbers = np.where(simulated.lot > 0.85, -1, simulated.other_cause)
        dead = cases.truth.dead
        cases.put(
            "cause",
            [codes[number] if died else None for number, died in zip(numbers, dead, strict=True)],
        )
        known = np.where(dead, numbers, -1)
        cases.truth["cause"] = pd.Categorical.from_codes(known, ["cancer", "other"])
