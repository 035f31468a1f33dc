import os
import re
import signal
import subprocess
from contextlib import contextmanager

import pytest

from stagesurv import paths
from tests.workflow import slurm
from tests.workflow.commands import COMMAND, with_failing_imputation

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("slurm"),
    pytest.mark.skipif(
        not slurm.is_available() and not os.environ.get("STAGESURV_REQUIRE_ALL"),
        reason="needs root, and Slurm and munge installed",
    ),
]


@pytest.fixture(scope="module")
def cluster():
    """It has no accounting database, and its jobs have no home folder."""
    with slurm.one_node_cluster() as environment_and_finished_jobs:
        yield environment_and_finished_jobs


@pytest.fixture
def quick_profile(tmp_path_factory):
    """The built-in profile, but polling each second."""
    folder = tmp_path_factory.mktemp("profile")
    text = (paths.PROFILES / "slurm" / "config.yaml").read_text()
    (folder / "config.yaml").write_text(text.replace("status-checks: 10", "status-checks: 1"))
    return folder


@pytest.fixture
def submitted_to(cluster, finished, quick_profile):
    """Starts a run in which one step is due, on a partition that does not start it."""
    environment = cluster[0] | {"STAGESURV_NO_FORK_SERVER": "1"}

    @contextmanager
    def start(partition):
        with finished.editing_config() as config:
            config["execution"]["slurm"] = {"partition": partition}
        (finished.results / "work" / "units" / "lung" / "chapter.zip").unlink()
        (finished.results / "work" / "report.zip").unlink()
        with subprocess.Popen(
            [*COMMAND, "run", finished.config, "--profile", quick_profile],
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            # If the tests run in the background, their shell makes them ignore Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        ) as process:
            try:
                line = process.stdout.readline()
                pattern = (
                    r"Submitted Slurm job (\d+) \(lung, 1 step\), for 1 core, 800 MB and 6 min"
                )
                assert re.match(pattern, line), line
                yield process, re.match(pattern, line)[1]
            finally:
                process.kill()
        assert not subprocess.check_output(["squeue", "--noheader"], env=environment)

    return start


def test_slurm_gives_the_tables_of_a_local_run(new, original, cluster, quick_profile):
    environment, finished_jobs = cluster
    with new.editing_config() as config:
        config["execution"]["slurm"] = {"account": "0123", "partition": "registry"}
    ran = new.run("--profile", quick_profile, env=environment, timeout=400)
    jobs = [job for job in finished_jobs.read_text().splitlines() if f"={new.folder} " in job]
    assert new.tables() == original.tables()
    assert all("Partition=registry" in job and "Account=0123" in job for job in jobs)
    assert len(jobs) == 2 < ran.total()
    # A group has five minutes once, and one for each of the steps that run in turn.
    assert sorted(re.search(r"TimeLimit=(\d+)", job)[1] for job in jobs) == ["10", "11"]
    numbers = [re.match(r"JobId=(\d+)", job)[1] for job in jobs]
    assert sorted(re.findall(r"Submitted Slurm job (\d+)", new.done.stdout)) == sorted(numbers)


def test_on_slurm_one_failure_spares_the_other_unit(new, original, cluster, tmp_path):
    failing = with_failing_imputation(tmp_path, cluster[0])
    options = ("--profile", "slurm", "--", "--seconds-between-status-checks", 1, "--retries", 0)
    new.run(*options, env=failing, timeout=400, succeeds=False)
    assert "analysis 'colon' failed while imputing" in new.done.stderr
    assert re.search(r"\nError: Slurm job \d+ \(colon, 8 steps\) ended as FAILED", new.done.stderr)
    assert "Not finished: colon." in new.done.stderr
    assert new.tables()["lung.csv"] == original.tables()["lung.csv"]


def test_a_job_that_can_never_start_stops_the_run(submitted_to):
    with submitted_to("short") as (process, number):
        _, errors = process.communicate(timeout=100)
    assert process.returncode == 1
    assert f"job {number} (lung, 1 step) can never start in the partition 'short'" in errors
    assert "Set execution.slurm.partition" in errors


def test_a_waiting_job_is_explained_and_once_cancelled_is_not_resubmitted(submitted_to, cluster):
    with submitted_to("closed") as (process, number):
        assert f"job {number}: the partition is closed" in process.stdout.readline()
        subprocess.run(["scancel", number], env=cluster[0], check=True)
        printed, errors = process.communicate(timeout=100)
    assert process.returncode == 1
    assert "Submitted" not in printed
    assert f"Error: Slurm job {number} (lung, 1 step) ended as CANCELLED" in errors
    assert "in rule" not in errors


@pytest.mark.parametrize("stop_signal", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_cancels_its_jobs(submitted_to, stop_signal):
    with submitted_to("closed") as (process, number):
        process.send_signal(stop_signal)
        printed, errors = process.communicate(timeout=100)
    assert process.returncode == 128 + stop_signal
    assert f"Cancelled on Slurm: {number}." in printed
    assert errors == "Interrupted. The same command goes on from here.\n"
