"""A program, a config or a catalogue that was written for a release keeps working."""

import json
import re
from pathlib import Path

import pytest

import stagesurv
from stagesurv import cli, errors
from stagesurv.estimation.estimators import estimator_names, find_estimator
from stagesurv.settings.config import Config
from stagesurv.settings.schema import schema_of
from stagesurv.studies.populations import simulate_population
from tests.compatibility.signatures import parameters_of
from tests.translations import extracted_messages

STORED = Path(__file__).parent / "stored" / "ac6fe9d"
SIGNATURES = json.loads((STORED / "signatures.json").read_bytes())
FLAGS = {
    "init": {"--from", "--life-table"},
    "check": {"--strict"},
    "run": {"--results", "--cores", "--dry-run", "--strict", "--profile"},
    "validate": {"--results", "--cores", "--dry-run", "--strict", "--profile"},
    "clean": {"--results", "--dry-run"},
    "compare": set(),
}
# Texts that the report has no place for any more. A catalogue may still hold them.
RETIRED_TEXTS = {
    # Warnings are translated like all else.
    "The checks of the data raised these doubts, in English.",
    # It claimed a cause, which stage migration makes untrue.
    "Differences that remain at a fixed mix of stages are not down to stage",
    # Each sentence is one whole text, which words a prediction as one and says what was missed.
    "It was {values}",
    "No site's survival changed by more than chance explains.",
    "Survival fell most, in points a year, for: {sites}",
    "Survival rose most, in points a year, for: {sites}",
    "The trend over {years}, {slope} points a year, may be down to chance",
    "from {highest} ({first}) to {lowest} ({last})",
    "{by}, it ranged {extremes}",
    "{by}, it was higher than chance explains in {names}",
    "{by}, it was lower than chance explains in {names}",
    "{by}, no estimate differed from the whole by more than chance explains",
    "{what} ranged {extremes}",
    "{what} was {value} overall, and ranged {extremes}",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_function_takes_what_it_took(name):
    released, present = SIGNATURES[name], parameters_of(name)
    added = [parameter for parameter in present if parameter not in released]
    assert [parameter for parameter in present if parameter in released] == released
    assert all(parameter.startswith("keyword_only") and "=" in parameter for parameter in added)


def test_what_the_functions_return_keeps_its_attributes():
    pooled = stagesurv.pool([0.6, 0.7], [0.001, 0.001])
    assert {"estimate", "se", "lower", "upper", "df", "fmi", "mc_error", "off_scale"} <= {
        *dir(pooled)
    }
    simulated = simulate_population("registry", 600)
    cases = simulated.cases.query("exit_date > diagnosis_date")
    assert len(simulated.complete) == len(simulated.cases)
    patients = cases[["sex", "diagnosis_date"]].assign(
        stage=cases.stage.astype(object).where(cases.stage != "Unknown"),
        age=(cases.diagnosis_date - cases.birth_date).dt.days / 365.241,
        follow_up=(cases.exit_date - cases.diagnosis_date).dt.days / 365.241,
        dead=cases.status == "Dead",
        constant=1.0,
    )
    imputation = {"m": 2, "auxiliary": ["constant"]}
    imputed = stagesurv.impute(patients, simulated.life_table, by="stage", imputation=imputation)
    assert {"original", "variables", "derived", "predictors", "notes"} <= {*dir(imputed)}
    assert {"long", "to_r", "to_stata"} <= {*dir(imputed)}
    assert all(type(note) is str for note in imputed.notes)


def test_the_first_name_of_the_warning_catches_the_same_warnings():
    assert errors.DoubtWarning is errors.InputWarning
    assert errors.InputError("one", "another").problems == ("one", "another")


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    help_text = capsys.readouterr().out
    assert f"stagesurv {command}" in help_text
    assert FLAGS[command] <= set(re.findall(r"--[a-z-]+", help_text))


def released_keys(file_name):
    """Return the keys of all releases. Each release's file has those that it added."""
    return {
        key
        for path in STORED.parent.glob(f"*/{file_name}")
        for key in json.loads(path.read_bytes())
    }


def keys_in(schema, path=""):
    if isinstance(schema, dict):
        for key, value in schema.get("properties", {}).items():
            yield path + key
            yield from keys_in(value, f"{path}{key}.")
        for part in ("items", "additionalProperties"):
            yield from keys_in(schema.get(part), path)


def test_every_released_config_key_is_still_read():
    keys = set(keys_in(schema_of(Config)))
    for name in estimator_names():
        keys |= set(keys_in(schema_of(find_estimator(name).options_type), f"estimators.{name}."))
    assert released_keys("config_keys.json") <= keys


def test_every_text_of_a_users_catalogue_is_still_used():
    """A catalogue is keyed by the English, so a reworded text would fall back to it in silence."""
    released = released_keys("catalogue_keys.json")
    used = {
        message.id[0] if message.pluralizable else message.id for message in extracted_messages()
    }
    assert released - used == RETIRED_TEXTS
