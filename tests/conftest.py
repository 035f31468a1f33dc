import gc
import os
import shutil

import pytest
from filelock import FileLock

from tests.shared_data import ANALYSES_EXAMPLE
from tests.workflow.commands import stagesurv
from tests.workflow.project import Project

# Tests run side by side; threads within each would only slow them.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# Snakemake's Slurm plugin calls `scontrol` as it is imported. Without a config, that would look for
# a cluster on the network.
os.environ["SLURM_CONF"] = os.devnull
# The tests keep many objects alive, and by default the garbage collector looks at them very often.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Gives the folder that `make(folder)` fills, once for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base

    def folder_of(name, make):
        folder, done = base / name, base / f"{name}.done"
        with FileLock(base / f"{name}.lock"):
            if not done.exists():
                folder.mkdir(exist_ok=True)
                make(folder)
                done.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def analyses_example(made_once):
    """That example's results folder. Tests must not change it."""
    return made_once(
        "analyses_example", lambda to: stagesurv("run", ANALYSES_EXAMPLE, "--results", to)
    )


@pytest.fixture
def new(tmp_path):
    """A project that has never been run."""
    return Project(tmp_path).create()


@pytest.fixture(scope="session")
def original(made_once):
    """A finished project, with what its run printed. Tests must not change it."""

    def make(folder):
        project = Project(folder).create()
        project.run(shares_server=False)
        (folder / "stdout.txt").write_text(project.done.stdout)
        (folder / "stderr.txt").write_text(project.done.stderr)

    return Project(made_once("project", make))


@pytest.fixture
def finished(original, tmp_path):
    """A copy of it, with new time stamps: they must not matter."""
    return Project(shutil.copytree(original.folder, tmp_path / "copy", copy_function=shutil.copy))
