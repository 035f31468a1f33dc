"""stagesurv beside relsurv, mice and rstpm2 on 100,000 simulated patients.

A ratio is printed only after the answers have been found to agree. The first three rows time the
work alone, with the data in memory; the whole job is timed from outside, start-up included.
Arguments choose among ROWS.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import stagesurv
from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.window import select_window
from stagesurv.estimation.analysis import AnalysisSetup, make_analysis
from stagesurv.estimation.estimators import find_estimator
from stagesurv.estimation.versions import stack_versions
from stagesurv.imputation.imputer import Imputer, fit_shared_model
from stagesurv.imputation.specifying import specify_imputation
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.pipeline.ingesting import read_inputs
from stagesurv.pipeline.run import open_run
from stagesurv.pooling.curves import pool_curves
from stagesurv.randomness import random_stream
from stagesurv.settings.analyses import AnalysisSettings, Period
from stagesurv.settings.imputation import ImputationSettings
from stagesurv.settings.schema import parse
from tests.benchmarks.whole_job import ANALYSIS, r_has, timed_run, write_colon, write_config
from tests.selecting import select_patients
from tests.workflow.commands import table

PATIENTS = 100_000
MODEL = "flexible_parametric"
# The papers' model, which is the one that R fits.
PAPERS_OPTIONS = {"df": 5}
M = ANALYSIS["imputation"]["m"]
REPEATS = 5
TOLERANCE = 0.002


def in_r(folder, part):
    """Run one part of peers.R. Return its rows, its time for the work alone, and its whole time."""
    start = time.perf_counter()
    subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder, part], check=True)
    wall = time.perf_counter() - start
    rows = pd.read_csv(folder / f"{part}.csv", dtype={"time": float})
    return rows, rows.seconds[0], wall


def timed(work):
    """Call a function several times, and return its answer and its median time."""
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return answer, statistics.median(seconds)


def agreement(ours, theirs):
    """Check that both programs give the same net survival, and return how closely, as text."""
    keys = [key for key in ("estimator", "stage", "time") if key in ours]
    both = theirs.merge(ours[ours.measure == "net_survival"], on=keys, validate="1:1")
    gap = (both.estimate_x - both.estimate_y).abs().max(skipna=False)
    assert len(both) == len(theirs) and gap <= TOLERANCE, both[[*keys, "estimate_x", "estimate_y"]]
    return f"within {gap:.5f}"


def show(work, ours, theirs, agreed):
    """Print one row of the table. `ours` and `theirs` are seconds."""
    print(
        f"| {work} | {theirs:.1f} s | {ours:.3g} s | {theirs / ours:.0f} | {agreed} |", flush=True
    )


def impute(patients):
    """Return the filled columns of M imputations of stage."""
    in_window = select_window(patients, None)
    settings = ImputationSettings(m=M)
    specification = specify_imputation(settings, in_window, ["stage"], ["stage"], ["sex"])
    imputer = Imputer(in_window, specification, fit_shared_model(in_window, specification))
    return [imputer.draw(random_stream(1, number)).filled(in_window) for number in range(M)]


def compare_imputations(folder, patients, life_table):
    filled, seconds = timed(lambda: impute(patients))
    missing = patients.stage.isna().to_numpy()
    ours = np.array([np.bincount(columns["stage"][missing]) / missing.sum() for columns in filled])
    rows, peer_seconds, _ = in_r(folder, "imputations")
    theirs = rows.share.to_numpy().reshape(ours.shape)
    gap = np.abs(ours.mean(axis=0) - theirs.mean(axis=0))
    assert (gap <= 4 * np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / M)).all(), gap
    show(f"{M} imputations of stage", seconds, peer_seconds, f"shares within {gap.max():.4f}")


class StagesAlone(AnalysisSetup):
    """Without the model for everyone, which R does not fit."""

    def groups(self, filled):
        return super().groups(filled)[1:]


def stage_models(patients, life_table):
    """Fit a flexible parametric model for each stage, and return the pooled rows."""
    keys = {
        "by": "stage",
        "standards": [{"diagnosed_in": 2017}],
        "estimators": {MODEL: PAPERS_OPTIONS},
    }
    settings = parse(AnalysisSettings, keys)
    in_window = select_window(patients, Period(start="2015-01-01", end="2017-12-31"))
    cohort = merge_life_table(in_window, LifeTable.from_frame(life_table), 10)
    analysis = StagesAlone(**vars(make_analysis(cohort, settings, patients)))
    method = find_estimator(MODEL)
    return pool_curves(
        stack_versions([method(analysis, method.options_type(**PAPERS_OPTIONS)).estimate({})]),
        ["stage"],
    )


def compare_curve(folder, patients, life_table):
    ours, seconds = timed(lambda: stagesurv.pohar_perme(patients, life_table, check=False))
    theirs, peer_seconds, _ = in_r(folder, "pohar_perme")
    show("one Pohar Perme curve", seconds, peer_seconds, agreement(ours, theirs))


def compare_models(folder, patients, life_table):
    ours, seconds = timed(lambda: stage_models(patients, life_table))
    theirs, peer_seconds, _ = in_r(folder, "flexible")
    show("three stage models and their margins", seconds, peer_seconds, agreement(ours, theirs))


def compare_whole_job(folder, patients, life_table):
    seconds = timed_run(folder)
    ours = table(folder / "results", "survival").query("missing_data == 'imputed'")
    ours = ours[(ours.standard == "none") == (ours.estimator == "pohar_perme")]
    theirs, _, peer_seconds = in_r(folder, "whole_job")
    show("the whole job", seconds, peer_seconds, agreement(ours, theirs))
    print(f"\nA rerun with nothing to do: {timed(lambda: timed_run(folder))[1]:.2f} s")


ROWS = {
    "curve": compare_curve,
    "imputations": compare_imputations,
    "models": compare_models,
    "whole_job": compare_whole_job,
}

if not r_has("relsurv", "mice"):
    sys.exit("Needs R with relsurv and mice. On Debian: apt-get install r-cran-relsurv r-cran-mice")
if not r_has("rstpm2"):
    print("rstpm2 is not installed: its row is left out, and R's whole job lacks the model.")
    del ROWS["models"]
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    write_colon(folder, PATIENTS)
    write_config(folder, ANALYSIS | {"estimators": {"pohar_perme": {}, MODEL: PAPERS_OPTIONS}})
    ingested = read_inputs(open_run([folder / "config.yaml"], folder / "results").sources, folder)
    patients = select_patients(ingested.cases, ingested.summary, {}, "").patients
    print("| work | R | stagesurv | times faster | agreement |\n| --- | --- | --- | --- | --- |")
    for row, compare in ROWS.items():
        if row in (sys.argv[1:] or ROWS):
            compare(folder, patients, ingested.life_table)
