"""This checkout beside the first release, each run from outside on the same simulated files.

    python -m tests.benchmarks.first_release [--keep DIR] [--only first|now] [WORK ...]

With --keep, the files and the first release's figures stay in DIR, and are not made again.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import yaml

from stagesurv import paths
from stagesurv.studies.populations import simulate_population
from tests.benchmarks.whole_job import ANALYSIS, write_colon, write_config

FIRST_RELEASE = "2ff2c28"


def write_nation(folder, patients=None):
    simulated = simulate_population("nation", patients)
    simulated.cases.to_csv(folder / "cases.csv", index=False)
    simulated.life_table.to_csv(folder / "life_table.csv", index=False)
    shutil.copy(Path(__file__).with_name("national.yaml"), folder / "config.yaml")


def write_annual(folder, patients=None):
    """The same nation's annual report, which the first release cannot be asked for."""
    write_nation(folder, patients)
    config = yaml.safe_load((folder / "config.yaml").read_text())
    variables = config["registry"]["variables"]
    config["registry"]["variables"] = {
        k: variables.get(k, {}) for k in ("icd10", "stage", "region")
    }
    del config["analyses"]
    config["annual_report"] = {"site": "icd10", "stage": "stage", "region": "region"}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))


def write_demonstration(folder):
    config = subprocess.check_output(
        ["git", "-C", paths.ROOT, "show", f"{FIRST_RELEASE}:config/config.yaml"]
    )
    (folder / "config.yaml").write_bytes(config)


def write_five_million(folder):
    write_colon(folder, 5_000_000)
    write_config(folder, ANALYSIS)


WORKS = {
    "demonstration": write_demonstration,
    "five_million": write_five_million,
    "national": write_nation,
    "annual": write_annual,
    "annual_tenfold": partial(write_annual, patients=6_000_000),
    "annual_demonstration": lambda folder: shutil.copy(paths.DEMONSTRATION, folder),
}


def check_out_first_release(folder):
    if not folder.exists():
        folder.mkdir()
        archive = subprocess.check_output(["git", "-C", paths.ROOT, "archive", FIRST_RELEASE])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def measured(checkout, *words):
    """Seconds, processor seconds, the largest process's megabytes, and the jobs that it counted."""
    with tempfile.TemporaryFile() as said:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "stagesurv", *words],
            env=os.environ | {"PYTHONPATH": str(checkout / "workflow")},
            stdout=said,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        said.seek(0)
        text = said.read().decode()
    assert status == 0, text
    counts = re.findall(r"\[ *\d+/(\d+)\]", text)
    return {
        "seconds": seconds,
        "processor": usage.ru_utime + usage.ru_stime,
        "megabytes": usage.ru_maxrss / 1000,
        "jobs": int(counts[-1]) if counts else 0,
    }


def figures_of(checkout, folder, name):
    subprocess.run([sys.executable, "-m", "compileall", "-q", checkout / "workflow"], check=True)
    results = folder / f"results_{name}"
    shutil.rmtree(results, ignore_errors=True)
    run = ["run", folder / "config.yaml", "--results", results, "--cores", "2"]
    figures = measured(checkout, *run)
    figures["files"] = sum(path.is_file() for path in results.rglob("*"))
    figures["rerun"] = measured(checkout, *run)["seconds"]
    figures["check"] = measured(checkout, "check", folder / "config.yaml")["seconds"]
    return figures


def show(work, name, figures):
    print(
        "| {} | {} | {seconds:.1f} s | {processor:.0f} s | {megabytes:,.0f} MB | {jobs:,} | "
        "{files:,} | {rerun:.1f} s | {check:.1f} s |".format(work, name, **figures),
        flush=True,
    )


def main(top, works, only):
    print("| work | code | time | processor | largest job | jobs | files | rerun | check |")
    for work in works:
        folder = top / work
        if not (folder / "config.yaml").exists():
            folder.mkdir(parents=True, exist_ok=True)
            # In a process of its own: a child's peak memory starts from its parent's.
            make = f"from {__spec__.name} import *; WORKS[{work!r}](Path({str(folder)!r}))"
            subprocess.run([sys.executable, "-c", make], check=True)
        kept = folder / "first.json"
        if only != "now" and not kept.exists() and not work.startswith("annual"):
            first = figures_of(check_out_first_release(top / FIRST_RELEASE), folder, "first")
            kept.write_text(json.dumps(first))
        if kept.exists():
            show(work, FIRST_RELEASE, json.loads(kept.read_text()))
        if only != "first":
            show(work, "now", figures_of(paths.ROOT, folder, "now"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("works", nargs="*", default=list(WORKS), metavar="WORK")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--only", choices=["first", "now"])
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        main((asked.keep or Path(name)).absolute(), asked.works, asked.only)
