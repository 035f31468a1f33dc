"""Run the command line as a user does, and see which jobs it ran."""

import atexit
import os
import shutil
import subprocess
import sys
from functools import cache

import pandas as pd

from stagesurv import analyse, paths

# `make test` names a plain install here, for the tests of Snakemake's own options.
PYTHON = os.environ.get("STAGESURV_PYTHON", sys.executable)
COMMAND = [PYTHON, "-m", "stagesurv"]


# Importing the libraries is most of a small run's time. So runs that are about something else share
# one fork server. These three scripts start it, and run each of the two commands with it.
SERVING = """
import sys
from stagesurv.commands.warm_start import warm_prefix
with warm_prefix() as prefix:
    print(prefix, flush=True)
    sys.stdin.read()
"""
STAGESURV_WITH_SERVER = """
import contextlib, sys
from stagesurv import cli
from stagesurv.commands import run
run.warm_prefix = lambda: contextlib.nullcontext({prefix!r})
sys.exit(cli.main())
"""
SNAKEMAKE_WITH_SERVER = """
from snakemake import cli
from stagesurv.commands.engine import prefix_commands
prefix_commands({prefix!r})
cli.main()
"""


@cache
def prefix_of_shared_server():
    server = subprocess.Popen(
        [PYTHON, "-c", SERVING], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )
    atexit.register(server.communicate)
    return server.stdout.readline().strip()


def with_shared_server(script):
    return [PYTHON, "-c", script.format(prefix=prefix_of_shared_server())]


def stagesurv(*arguments, succeeds=True, shares_server=False, **options):
    command = with_shared_server(STAGESURV_WITH_SERVER) if shares_server else COMMAND
    done = subprocess.run(
        [*command, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def snakemake(*options, cwd, succeeds=True, snakefile=paths.SNAKEFILE, shares_server=True):
    command = [PYTHON, "-m", "snakemake"]
    if shares_server:
        command = with_shared_server(SNAKEMAKE_WITH_SERVER)
    command += ["--snakefile", snakefile, "--cores", 2, *options]
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done.stdout + done.stderr


def analyse_into(results, config):
    """Write a config's tables from one process, for tests that are not about the jobs."""
    for analysis in analyse(config, progress=False).values():
        analysis.save(results / "tables")


def table(results, name):
    return pd.read_csv(results / "tables" / f"{name}.csv", keep_default_na=False, na_values=[""])


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def logs(results):
    """When each job last ended."""
    folder = results / "work" / "logs"
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in folder.rglob("*.log")}


def copy_of_source(folder):
    """Copy the checkout into a folder, and return the package in the copy."""
    checkout = folder / "edited"
    for part in ("workflow", "resources"):
        shutil.copytree(paths.ROOT / part, checkout / part, dirs_exist_ok=True)
    shutil.copy(paths.SNAKEFILE, checkout)
    return checkout / "workflow" / "stagesurv"


def with_edited_source(folder, name, old, new):
    """The environment of a copy of the checkout in which one module differs."""
    package = copy_of_source(folder)
    module = package / name
    assert old in module.read_text()
    module.write_text(module.read_text().replace(old, new))
    return {"PYTHONPATH": str(package.parent)}


def with_failing_imputation(folder, environment=os.environ):
    failing = ("imputer.draw(random_stream(*stream, number), shifts)", "number / 0")
    return environment | with_edited_source(folder, "analysis/imputing.py", *failing)
