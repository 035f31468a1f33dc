"""This checkout beside an earlier release, each run from outside on the same simulated files.

    python -m tests.benchmarks.first_release [--keep DIR] [--only first|now] [--beside COMMIT]
        [WORK ...]

The earlier release is the first, unless --beside names another. It runs the works that it knows.
With --keep, the files and the earlier release's figures stay in DIR, and are not made again.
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
from stagesurv.settings.config import Simulation
from stagesurv.studies.populations import SIMULATED_FILES, simulate_population, write_simulated
from tests.benchmarks.whole_job import ANALYSIS, write_colon, write_config

# The commit of the first release.
FIRST_RELEASE = "2ff2c28"


def write_nation(folder, patients=None):
    """Write the simulated nation, with a national report as entries of `analyses`."""
    simulated = simulate_population("nation", patients)
    simulated.cases.to_csv(folder / "cases.csv", index=False)
    simulated.life_table.to_csv(folder / "life_table.csv", index=False)
    shutil.copy(Path(__file__).with_name("national.yaml"), folder / "config.yaml")


def write_annual(folder, patients=None):
    """Write the same nation with an `annual_report`, which the first release does not know."""
    write_nation(folder, patients)
    config = yaml.safe_load((folder / "config.yaml").read_text())
    variables = config["registry"]["variables"]
    config["registry"]["variables"] = {
        name: variables.get(name, {}) for name in ("icd10", "stage", "region")
    }
    del config["analyses"]
    config["annual_report"] = {"site": "icd10", "stage": "stage", "region": "region"}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))


def write_yearbook(folder):
    """Write the same annual report with a population, deaths and a map."""
    write_annual(folder)
    write_simulated(Simulation(population="nation"), folder, SIMULATED_FILES)
    config = yaml.safe_load((folder / "config.yaml").read_text())
    demonstration = yaml.safe_load(paths.DEMONSTRATION.read_text())
    config |= {key: demonstration[key] for key in ("population", "mortality")}
    config["report"]["map"] = demonstration["report"]["map"]
    (folder / "config.yaml").write_text(yaml.safe_dump(config))


def write_demonstration(folder):
    """Write the first release's demonstration config."""
    config = subprocess.check_output(
        ["git", "-C", paths.ROOT, "show", f"{FIRST_RELEASE}:config/config.yaml"]
    )
    (folder / "config.yaml").write_bytes(config)


def write_five_million(folder):
    """Write five million colon cancers, with one imputed analysis."""
    write_colon(folder, 5_000_000)
    write_config(folder, ANALYSIS)


# Each benchmark, with the function that writes its files into a folder.
WORKS = {
    "demonstration": write_demonstration,
    "five_million": write_five_million,
    "national": write_nation,
    "annual": write_annual,
    "annual_tenfold": partial(write_annual, patients=6_000_000),
    "yearbook": write_yearbook,
    "yearbook_demonstration": lambda folder: shutil.copytree(
        paths.DEMONSTRATION.parent, folder, dirs_exist_ok=True
    ),
}


def knows(release, work):
    """Return whether an earlier release has the keys that a work's config uses."""
    if work.startswith("yearbook"):
        return False
    return release != FIRST_RELEASE or not work.startswith("annual")


def check_out(release, folder):
    """Unpack a release's files into a folder, unless it exists, and return the folder."""
    if not folder.exists():
        folder.mkdir()
        archive = subprocess.check_output(["git", "-C", paths.ROOT, "archive", release])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def measure_command(checkout, *command):
    """Run a stagesurv command from a checkout, and return its time, peak memory and jobs."""
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "stagesurv", *command],
            env=os.environ | {"PYTHONPATH": str(checkout / "workflow")},
            stdout=output,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        text = output.read().decode()
    assert status == 0, text
    counts = re.findall(r"\[ *\d+/(\d+)\]", text)
    return {
        "seconds": seconds,
        "processor": usage.ru_utime + usage.ru_stime,
        "megabytes": usage.ru_maxrss / 1000,
        "jobs": int(counts[-1]) if counts else 0,
    }


def figures_of(checkout, folder, name):
    """Measure a checkout's run, rerun and check of the config in a folder."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", checkout / "workflow"], check=True)
    results = folder / f"results_{name}"
    shutil.rmtree(results, ignore_errors=True)
    run = ["run", folder / "config.yaml", "--results", results, "--cores", "2"]
    figures = measure_command(checkout, *run)
    figures["files"] = sum(path.is_file() for path in results.rglob("*"))
    figures["rerun"] = measure_command(checkout, *run)["seconds"]
    figures["check"] = measure_command(checkout, "check", folder / "config.yaml")["seconds"]
    return figures


def show(work, name, figures):
    """Print one checkout's figures as a row of a Markdown table."""
    print(
        "| {} | {} | {seconds:.1f} s | {processor:.0f} s | {megabytes:,.0f} MB | {jobs:,} | "
        "{files:,} | {rerun:.1f} s | {check:.1f} s |".format(work, name, **figures),
        flush=True,
    )


def main(base_folder, works, only, release):
    """Measure each of the works with both checkouts, or with `only` one of them."""
    print("| work | code | time | processor | largest job | jobs | files | rerun | check |")
    for work in works:
        folder = base_folder / work
        if not (folder / "config.yaml").exists():
            folder.mkdir(parents=True, exist_ok=True)
            # In a process of its own: a child's peak memory starts from its parent's.
            make = f"from {__spec__.name} import *; WORKS[{work!r}](Path({str(folder)!r}))"
            subprocess.run([sys.executable, "-c", make], check=True)
        saved_figures = folder / f"{release}.json"
        if only != "now" and not saved_figures.exists() and knows(release, work):
            checkout = check_out(release, base_folder / release)
            saved_figures.write_text(json.dumps(figures_of(checkout, folder, release)))
        if saved_figures.exists():
            show(work, release, json.loads(saved_figures.read_text()))
        if only != "first":
            show(work, "now", figures_of(paths.ROOT, folder, "now"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("works", nargs="*", default=list(WORKS), metavar="WORK")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--only", choices=["first", "now"])
    parser.add_argument("--beside", default=FIRST_RELEASE, metavar="COMMIT")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = (arguments.keep or Path(name)).absolute()
        main(folder, arguments.works, arguments.only, arguments.beside)
