"""A config's files as data frames, and a whole config's results without a results folder."""

import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.analysis.in_memory import analyse_all, no_progress
from stagesurv.cohort.selection import Ingested, take_patients
from stagesurv.errors import InputError
from stagesurv.notebook.feedback import issue_warnings, show_progress
from stagesurv.notebook.life_tables import digest_of_rates
from stagesurv.notebook.patients import ATTRS_KEY
from stagesurv.pipeline.ingesting import read_counts, read_inputs
from stagesurv.pipeline.run import Run, open_run
from stagesurv.results import AnalysisResults


class Data(NamedTuple):
    """The two data frames that an estimator takes, in the order of its arguments."""

    patients: pd.DataFrame
    life_table: pd.DataFrame


def read(config: str | os.PathLike[str]) -> Data:
    """Read the patients and the life table from a config's files, and check them as a run does.

    Args:
        config: The path of the config file.

    Returns:
        The data frames `patients` and `life_table`, as a named tuple. The rows that the registry's
        rules exclude are left out. `patients.attrs` counts them by reason under "excluded", counts
        the rows that were changed under "adjusted", and has the notes on the files under "notes".

    Example:
        >>> import stagesurv, tempfile
        >>> from stagesurv.notebook.examples import write_example_config
        >>> config = write_example_config(tempfile.mkdtemp())
        >>> patients, life_table = stagesurv.read(config)
        >>> len(patients), list(life_table.columns)
        (600, ['sex', 'age', 'year', 'rate'])
    """
    run, ingested = _read_config_and_files(config)
    summary = ingested.summary
    issue_warnings([*run.warnings, *summary.warnings])
    # Every row is selected, so only the registry's rules leave any out.
    selection = take_patients(ingested.cases, summary, np.ones(summary.rows, dtype=bool))
    patients = selection.patients
    # The order of these variables' levels comes from the data, and not from the config.
    undeclared_variables = patients.select_dtypes("category").columns.difference(summary.declared)
    patients.attrs = {
        "excluded": {step.reason: step.patients for step in selection.exclusions},
        "adjusted": {step.reason: step.patients for step in selection.adjustments},
        "notes": [str(note) for note in summary.notes],
        ATTRS_KEY: {"free": list(undeclared_variables), "aliases": summary.aliases},
    }
    life_table = ingested.life_table
    # With this checksum, an estimator need not check the table again unless it was changed.
    life_table.attrs = {ATTRS_KEY: {"checked": digest_of_rates(life_table)}}
    return Data(patients, life_table)


def analyse(config: str | os.PathLike[str], *, progress: bool = True) -> dict[str, AnalysisResults]:
    """Run every analysis of a config in this process, and write no files.

    Args:
        config: The path of the config file.
        progress: Whether to show the progress of long steps.

    Returns:
        The results of each analysis, by its name. Their `tables` are those that `stagesurv run`
        would write, and `tables["estimates"]` is the table of estimates.

    Example:
        >>> import stagesurv, tempfile
        >>> from stagesurv.notebook.examples import write_example_config
        >>> results = stagesurv.analyse(write_example_config(tempfile.mkdtemp()))
        >>> results["by_sex"].tables["estimates"][["sex", "time", "estimate"]].round(2)
                sex  time  estimate
        59      all   5.0      0.58
        119  Female   5.0      0.67
        179    Male   5.0      0.44
    """
    run, ingested = _read_config_and_files(config)
    issue_warnings(run.warnings)
    counts = read_counts(run.count_sources, Path(run.config_folder), ingested)
    analyses = analyse_all(
        run.config,
        ingested,
        show_progress if progress else no_progress,
        issue_warnings,
        Path(run.config_folder),
        counts,
    )
    return {results.name: results.to_saved() for results in analyses}


def _read_config_and_files(config: str | os.PathLike[str]) -> tuple[Run, Ingested]:
    """Return the checked config as a run, and the cases and the life table that it names."""
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"Give the path of a config file, not a {type(config).__name__}.")
    # A run must have a results folder, although nothing is written to it here.
    with tempfile.TemporaryDirectory() as unused_results_folder:
        run = open_run([Path(config)], Path(unused_results_folder))
    return run, read_inputs(run.sources, Path(run.config_folder))
