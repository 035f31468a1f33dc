"""Run the command line as a user does, and see which jobs it ran."""

import re
import subprocess
import sys

import pandas as pd

COMMAND = [sys.executable, "-m", "stagesurv"]


def stagesurv(*arguments, succeeds=True, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def table(results, name):
    return pd.read_csv(results / "tables" / f"{name}.csv", keep_default_na=False, na_values=[""])


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def receipts(results):
    """When each job, and each single imputation, was last made."""
    work = results / "work"
    found = (p for p in work.rglob("*.json") if re.fullmatch(r"done|\d+(-\d+)?", p.stem))
    return {p.relative_to(work): p.stat().st_mtime_ns for p in found}
