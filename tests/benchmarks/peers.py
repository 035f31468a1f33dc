"""stagesurv beside relsurv, mice and rstpm2 on 100,000 simulated patients.

A ratio is printed only after the answers have been found to agree. The first three rows time the
work alone, with the data in memory; the whole job is timed from outside, start-up included.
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
from stagesurv.cohort.selection import select_patients
from stagesurv.cohort.window import select_window
from stagesurv.configuration.schema import conform, load_schema
from stagesurv.imputation.imputer import Imputer, fit
from stagesurv.imputation.specification import specify
from stagesurv.pipeline.preparation import read_inputs
from stagesurv.pipeline.run import open_run
from stagesurv.randomness import random_stream
from tests.benchmarks.whole_job import ANALYSIS, r_has, timed_run, write_colon, write_config
from tests.workflow.commands import table

PATIENTS = int(sys.argv[1]) if sys.argv[1:] else 100_000
M = ANALYSIS["imputation"]["m"]
REPEATS = 5
TOLERANCE = 0.002


def in_r(folder, part):
    """R's rows, its time for the work alone, and its time from start to end."""
    start = time.perf_counter()
    subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder, part], check=True)
    wall = time.perf_counter() - start
    rows = pd.read_csv(folder / f"{part}.csv")
    return rows, rows.seconds[0], wall


def timed(work):
    """The answer, and the median time."""
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return answer, statistics.median(seconds)


def agreement(ours, theirs):
    keys = [key for key in ("estimator", "stage", "time") if key in ours]
    both = theirs.merge(ours[ours.measure == "net_survival"], on=keys, validate="1:1")
    gap = (both.estimate_x - both.estimate_y).abs().max(skipna=False)
    assert len(both) == len(theirs) and gap <= TOLERANCE, both
    return f"within {gap:.5f}"


def show(work, ours, theirs, agreed):
    print(
        f"| {work} | {theirs:.1f} s | {ours:.3g} s | {theirs / ours:.0f} | {agreed} |", flush=True
    )


def impute(patients):
    in_window = select_window(patients, None)
    settings = conform({"m": M}, load_schema("imputation"))
    specification = specify(settings, in_window, ["stage"], ["stage"], ["sex"])
    imputer = Imputer(in_window, specification, fit(in_window, specification))
    return [imputer.draw(random_stream(1, number)).filled(in_window) for number in range(M)]


def compare_imputations(folder, patients):
    filled, seconds = timed(lambda: impute(patients))
    missing = patients.stage.isna().to_numpy()
    ours = np.array([np.bincount(f["stage"][missing]) / missing.sum() for f in filled])
    rows, peer_seconds, _ = in_r(folder, "imputations")
    theirs = rows.share.to_numpy().reshape(ours.shape)
    gap = np.abs(ours.mean(axis=0) - theirs.mean(axis=0))
    assert (gap <= 4 * np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / M)).all(), gap
    show(f"{M} imputations of stage", seconds, peer_seconds, f"shares within {gap.max():.4f}")


def main(folder):
    has_rstpm2 = r_has("rstpm2")
    if not has_rstpm2:
        print("rstpm2 is not installed: its row is left out, and R's whole job lacks the model.")
    write_colon(folder, PATIENTS)
    write_config(folder, ANALYSIS)
    ingested = read_inputs(open_run(folder / "config.yaml", folder / "results"))
    patients = select_patients(ingested.cases, ingested.summary, {}, "").patients
    print("| work | R | stagesurv | times faster | agreement |\n| --- | --- | --- | --- | --- |")

    ours, seconds = timed(lambda: stagesurv.pohar_perme(patients, ingested.life_table))
    theirs, peer_seconds, _ = in_r(folder, "pohar_perme")
    show("one Pohar Perme curve", seconds, peer_seconds, agreement(ours, theirs))

    compare_imputations(folder, patients)

    if has_rstpm2:
        # The row for everyone is a fourth model, which R does not fit.
        period = {"window": {"start": "2015-01-01", "end": "2017-12-31"}, "by": "stage"}
        period["standards"] = [{"diagnosed_in": 2017}]
        ours, seconds = timed(
            lambda: stagesurv.flexible_parametric(patients, ingested.life_table, **period)
        )
        theirs, peer_seconds, _ = in_r(folder, "flexible")
        show("three stage models and their margins", seconds, peer_seconds, agreement(ours, theirs))

    seconds = timed_run(folder)
    ours = table(folder / "results", "survival").query("missing_data == 'imputed'")
    ours = ours[(ours.standard == "none") == (ours.estimator == "pohar_perme")]
    theirs, _, peer_seconds = in_r(folder, "whole_job")
    show("the whole job", seconds, peer_seconds, agreement(ours, theirs))
    print(f"\nA rerun with nothing to do: {timed(lambda: timed_run(folder))[1]:.2f} s")


if not r_has("relsurv", "mice"):
    sys.exit("Needs R with relsurv and mice. On Debian: apt-get install r-cran-relsurv r-cran-mice")
with tempfile.TemporaryDirectory() as name:
    main(Path(name))
