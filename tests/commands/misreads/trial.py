"""One random way of writing a simulated registry, drafted by `init`, read, and judged.

The truth comes from the simulated frames, and never passes through a reader. A wrong reading is
excused only by a mark on the line at fault, or by a warning that names the column.
"""

import contextlib
import io
import traceback
from dataclasses import dataclass
from functools import cache

import numpy as np

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.plan import settings_for_cohorts
from stagesurv.analysis.planning import make_plan
from stagesurv.cohort.registry import ingest
from stagesurv.commands.column_warnings import stage_variable_of, unused_column_warnings
from stagesurv.commands.init import init
from stagesurv.errors import InputError
from stagesurv.settings.config import Config
from stagesurv.settings.schema import PLACEHOLDER, parse
from stagesurv.settings.yaml_text import read_yaml, texts_in
from stagesurv.studies.populations import simulate_population
from tests.commands.misreads import damage, judging, layouts, life_tables
from tests.commands.misreads.cases import ENDINGS, coded_cases
from tests.commands.misreads.files import Chooser
from tests.commands.misreads.registries import simulated_tumours

OUTCOMES = ("right", "asked", "warned", "refused", "silently wrong", "crashed")
SHARE_DAMAGED = 0.4


@dataclass
class Trial:
    seed: int
    choices: dict
    outcome: str = ""
    why: str = ""
    # The keys of the draft's lines that are marked CHECK.
    marks: tuple = ()

    @property
    def is_damaged(self):
        return self.choices["damage"] is not None


@cache
def life_table():
    return simulate_population("registry", 300).life_table


def run_trial(seed, folder, share_damaged=SHARE_DAMAGED, *, plans=False):
    """Write one registry's files, draft a config, read the files with it, and judge the result.

    With `plans`, a right draft's analyses are planned too, which nearly doubles the time.
    """
    folder.mkdir(exist_ok=True)
    choose = Chooser(np.random.default_rng([22, seed]))
    cases, paths, rates = write_files(folder, choose, share_damaged)
    trial = Trial(seed, choose.made)
    asked = []
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            init(folder, paths, [rates.path])
        trial.marks = judging.marked_keys((folder / "config.yaml").read_text(encoding="utf-8"))
        written = read_yaml(folder / "config.yaml")
        asked = [place for place, text in texts_in(written) if text == PLACEHOLDER]
        # A draft that asks is never right. It is answered, as its other lines may be wrong.
        _fill_in(written, asked, _answers(cases, rates))
        trial.outcome, trial.why = _check_and_judge(
            written, folder, cases, rates, trial.marks, plans
        )
    except InputError as error:
        trial.outcome, trial.why = "refused", str(error)
    except Exception:
        trial.outcome, trial.why = "crashed", traceback.format_exc()
    if asked and trial.outcome not in ("silently wrong", "crashed"):
        trial.outcome, trial.why = "asked", ", ".join(asked)
    return trial


def _check_and_judge(written, folder, cases, rates, marks, plans):
    """Read the files with the config as written, and return the outcome and its reason.

    The search for a better unused column is slow, so it is made only if nothing else excuses.
    """
    config = parse(Config, written)
    ingested = ingest(config.registry, config.life_table, folder)
    reading = judging.Reading(cases, rates, written, config, ingested)
    misread = reading.misread_variables()
    if plans and not misread:
        # A draft whose analyses would be refused is not right.
        entries = config.analyses.items()
        selections = {name: settings_for_cohorts(settings) for name, settings in entries}
        make_plan(config, form_cohorts(selections, ingested, 0), folder)
    if not misread:
        return "right", ""
    if all(reading.is_excused(name, marks, ingested.summary.warnings) for name in misread):
        return "warned", ", ".join(misread)
    stage = stage_variable_of(config)
    warnings = [*ingested.summary.warnings, *unused_column_warnings(config.registry, stage, folder)]
    silent = [name for name in misread if not reading.is_excused(name, marks, warnings)]
    if silent:
        return "silently wrong", ", ".join(silent)
    return "warned", ", ".join(misread)


def write_files(folder, choose, share_damaged):
    """Write the cases and the life table. If one of them is damaged, the cases are in one file."""
    is_damaged = choose.rng.random() < share_damaged
    layout = choose("case layout", ["one file"] if is_damaged else layouts.LAYOUTS)
    is_standard = layout in ("NAACCR XML", "CanReg5")
    tumours = simulated_tumours(
        choose,
        is_of_one_sex=choose("one sex", [False] if is_standard else [False] * 11 + [True]),
        can_lose_patients=choose("ending", ENDINGS[:1] if is_standard else ENDINGS) != ("death",),
    )
    is_yearly = layout in ("yearly files", "a sheet a year")
    orders = [["diagnosis_date"], ["patient", "sequence"]]
    order = orders[0] if is_yearly else orders[1] if is_standard else choose("order", orders)
    tumours = tumours.sort_values(order, ignore_index=True)
    if is_standard:
        cases = layouts.standard_cases(tumours, layout)
    else:
        cases = coded_cases(tumours, layout, choose)
    harm = None
    if is_damaged:
        for harm in choose.rng.permutation([*damage.DAMAGES, *life_tables.DAMAGES]).tolist():
            if harm in life_tables.DAMAGES or damage.DAMAGES[harm](cases, choose.rng):
                break
    choose.made["damage"] = harm
    paths = layouts.saved_files(cases, layout, folder, choose)
    return cases, paths, life_tables.written_rates(life_table(), folder, choose, harm)


def _answers(cases, rates):
    """Return the right value of each key at which a draft may have a placeholder."""
    recode = {
        in_cases: [in_table] for in_cases, in_table in zip(cases.sexes, rates.sexes, strict=True)
    }
    return cases.answers | rates.answers | {"life_table.recode.sex": recode}


def _fill_in(written, asked, answers):
    """Put the answers in place of the draft's placeholders, which are at the keys `asked`.

    A guess that the draft marks is left as it stands, right or wrong.
    """
    keys = [key for key in answers if any(f"{place}.".startswith(f"{key}.") for place in asked)]
    for key in keys:
        *parents, last = key.split(".")
        within = written
        for parent in parents:
            within = within[parent]
        within[last] = _as_text(answers[key])


def _as_text(value):
    if isinstance(value, dict):
        return {str(key): _as_text(value[key]) for key in value}
    return list(map(_as_text, value)) if isinstance(value, list) else str(value)
