"""What the user is told of a Slurm job, and what is decided, for each answer of Slurm's."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from stagesurv.commands import slurm_jobs
from stagesurv.commands.slurm_jobs import NoAnswer, SlurmJob, Status

JOB = SlurmJob("7", "colon, 8 steps", cores=2, megabytes=1604, minutes=11)
NO_DATABASE = NoAnswer("Slurm accounting storage is disabled")
# From a job whose node had no home folder.
LOG = """\
srun: error: MPI: Cannot create context for mpi/pmix_v4
Traceback (most recent call last):
  File "<frozen os>", line 225, in makedirs
OSError: [Errno 30] Read-only file system: '/home/ada'
srun: error: node1: task 0: Exited with exit code 1
Error in group colon:
    Error in rule select_window:
    Error in rule pool:
Exiting because a job execution failed. Look above for error messages
WorkflowError:
"""


@pytest.fixture
def answers(monkeypatch):
    """What each of Slurm's commands prints, or the error that it raises."""
    answers = {"sacct": NO_DATABASE}

    def ask(command, *_options):
        if isinstance(answers[command], NoAnswer):
            raise answers[command]
        return answers[command]

    monkeypatch.setattr(slurm_jobs, "ask", ask)
    return answers


@pytest.fixture
def watched(answers, monkeypatch):
    """An executor with job 7 in its first of three attempts. `poll` says if it is still active."""
    from stagesurv.commands import slurm_executor

    monkeypatch.setattr(slurm_executor.Executor, "__init__", lambda *_arguments: None)
    monkeypatch.setattr(slurm_executor, "_slurm_job", lambda _job_info: JOB)
    lines, failures = [], {}
    executor = slurm_executor.ReportingExecutor(None, None, lines.append, failures)
    executor.workflow, executor.run_uuid = Mock(), "run"
    executor.workflow.remote_execution_settings.seconds_between_status_checks = 10
    executor.next_seconds_between_status_checks = 10
    job = Mock(jobid=1, attempt=1, restart_times=2)

    async def active_jobs():
        job_info = SimpleNamespace(job=job, external_jobid="7")
        return [active async for active in executor.check_active_jobs([job_info])]

    def poll(queue):
        answers["squeue"] = queue
        return bool(asyncio.run(active_jobs()))

    scheduler = executor.workflow.scheduler
    return SimpleNamespace(
        poll=poll, lines=lines, failures=failures, job=job, scheduler=scheduler, executor=executor
    )


def test_a_job_that_squeue_has_forgotten_is_looked_up_if_there_is_a_database(answers):
    answers["squeue"] = "7|RUNNING|None|main\n"
    running = {"7": Status("RUNNING", "None", "main")}
    assert slurm_jobs.statuses_of("run", ["7", "8"]) == running | {"8": Status("FORGOTTEN")}
    answers["sacct"] = "7|PENDING\n8|CANCELLED by 1000\n"
    assert slurm_jobs.statuses_of("run", ["7", "8", "9"]) == running | {"8": Status("CANCELLED")}


@pytest.mark.parametrize(
    ("reason", "remedy"),
    [
        ("PartitionTimeLimit", "longer limit"),
        ("QOSMaxWallDurationPerJobLimit", "longer limit"),
        ("PartitionConfig", "fewer --cores"),
        ("AssocMaxMemPerJob", "fewer --cores"),
        ("AccountNotAllowed", "execution.slurm.account"),
    ],
)
def test_a_reason_that_no_waiting_cures_has_a_remedy(reason, remedy):
    assert remedy in Status("PENDING", reason, "short").remedy
    assert not Status("PENDING", reason, "short,long").remedy


@pytest.mark.parametrize("reason", ["Priority", "QOSMaxJobsPerUserLimit", "AssocGrpCpuLimit"])
def test_a_job_that_must_only_wait_is_explained_once_and_polled_ever_less(watched, reason):
    assert all(watched.poll(f"7|PENDING|{reason}|main") for _ in range(12))
    assert len(watched.lines) == 1
    assert watched.lines[0].endswith(f"({reason}).")
    assert watched.executor.next_seconds_between_status_checks == 60
    assert not watched.scheduler.mock_calls


def test_the_run_stops_only_if_two_polls_say_that_a_job_cannot_start(watched):
    for reason in ("PartitionConfig", "Priority", "PartitionConfig"):
        watched.poll(f"7|PENDING|{reason}|main")
    assert not watched.failures
    watched.poll("7|PENDING|PartitionConfig|main")
    watched.scheduler.executor_error_callback.assert_called_once()
    assert "It asks for 2 cores, 1,604 MB and 11 minutes." in watched.failures["1"]


@pytest.mark.parametrize(
    ("state", "cause", "attempt"),
    [
        ("TIMEOUT", "more time", 1),
        ("OUT_OF_MEMORY", "more memory", 1),
        ("NODE_FAIL", "node failed", 1),
        ("FAILED", "left no log", 1),
        ("CANCELLED", "not submitted again", 3),
    ],
)
def test_a_failed_job_is_named_and_only_a_cancelled_one_has_no_retry(
    watched, state, cause, attempt
):
    assert not watched.poll(f"7|{state}|None|main")
    assert watched.failures["1"].startswith(f"Slurm job 7 (colon, 8 steps) ended as {state}.")
    assert cause in watched.failures["1"]
    assert watched.job.attempt == attempt
    watched.scheduler.error_callback.assert_called_once_with(watched.job)


def test_a_silent_slurm_is_mentioned_once_and_loses_no_job(watched):
    assert all(watched.poll(NoAnswer("Socket timed out")) for _ in range(3))
    assert watched.lines == [
        "Slurm does not say how the jobs stand (Socket timed out). Still trying."
    ]
    assert not watched.poll("7|COMPLETED|None|main")
    watched.scheduler.finish_callback.assert_called_once_with(watched.job)


def test_a_failed_jobs_log_is_quoted_without_blaming_its_steps(tmp_path):
    log = tmp_path / "7.log"
    log.write_text(LOG)
    assert slurm_jobs.failure_message(replace(JOB, log=log), "FAILED").splitlines()[1:] == [
        "  OSError: [Errno 30] Read-only file system: '/home/ada'",
        "  srun: error: node1: task 0: Exited with exit code 1",
        f"  Slurm's log: {log}",
    ]


def test_a_refusal_quotes_slurm_and_not_the_whole_command():
    message = slurm_jobs.refusal_message(
        "SLURM sbatch failed. The error message was 'sbatch: error: invalid partition specified: "
        "x'.\n    sbatch call:\n        sbatch --parsable --job-name run\n"
    )
    assert message.startswith("Slurm refused a job: 'invalid partition specified: x'.\n  Check")
    assert "--parsable" not in message
