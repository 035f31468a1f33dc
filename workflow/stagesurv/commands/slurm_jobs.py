"""Ask Slurm how a run's jobs stand, and put what it says into words for the terminal."""

import os
import re
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from stagesurv.commands.terminal import count_with_noun, join_first_few
from stagesurv.pipeline.failures import last_lines_about_failure

PENDING, COMPLETED, CANCELLED = "PENDING", "COMPLETED", "CANCELLED"
# This state is not one of Slurm's. The job has ended, and Slurm no longer knows how.
FORGOTTEN = "FORGOTTEN"
MORE_RETRIES = "Each retry asks for twice as much, and `-- --retries N` allows more of them."
# The states in which a job has ended without its results. For FAILED, only its log has the cause.
CAUSES_BY_STATE = {
    CANCELLED: "Someone cancelled it, so it is not submitted again.",
    "TIMEOUT": f"It needed more time. {MORE_RETRIES}",
    "OUT_OF_MEMORY": f"It needed more memory. {MORE_RETRIES}",
    "NODE_FAIL": "Its node failed.",
    "BOOT_FAIL": "Its node did not start.",
    "PREEMPTED": "A job with a higher priority took its node.",
    "DEADLINE": "It could not end before its deadline.",
    "FAILED": "",
}
# Slurm's reasons for which a job waits, as patterns, and what they mean. The first match counts.
MEANINGS_OF_REASONS = {
    "Priority": "other jobs come first",
    "Resources": "the nodes are busy",
    "JobHeld.*": "there is a hold, which `scontrol release` lifts",
    "Partition(Down|Inactive)": "the partition is closed",
    "ReqNodeNotAvail.*|Nodes required .*": "the nodes are down or reserved",
    "(QOS|Assoc).*": "a limit of your account has been reached",
}
# The reasons with which no waiting helps, and their remedies.
REMEDIES_FOR_REASONS = {
    "PartitionTimeLimit|(QOS|Assoc)MaxWallDurationPerJob.*": (
        "That is more time than is allowed. Set execution.slurm.partition to a partition with a "
        "longer limit; `sinfo` lists them."
    ),
    "PartitionConfig|PartitionNodeLimit|MaxMemPerLimit|(QOS|Assoc)Max.*Per(Job|Node).*": (
        "That is more than one job can have there. Give fewer --cores, or set "
        "execution.slurm.partition to a partition with larger nodes."
    ),
    "AccountNotAllowed|QOSNotAllowed|InvalidQOS": (
        "Your account may not use that partition. Check execution.slurm.account and "
        "execution.slurm.partition."
    ),
}
MAX_SECONDS_FOR_ANSWER = 60
MAX_LISTED_JOBS = 5


class NoAnswer(Exception):
    """One of Slurm's commands failed. The exception's text is what the command said."""


@dataclass(frozen=True)
class Status:
    """How one job stands, in Slurm's words."""

    # Such as "PENDING" or "TIMEOUT".
    state: str
    # Why a pending job waits, such as "Priority".
    reason: str = ""
    partition: str = ""

    @property
    def remedy(self) -> str:
        """What the user must change if the job can never start, and otherwise ""."""
        # A job that may run in several partitions has the reason of only one of them.
        if self.state != PENDING or "," in self.partition:
            return ""
        return _text_for_reason(self.reason, REMEDIES_FOR_REASONS)


@dataclass(frozen=True)
class SlurmJob:
    """One submission to Slurm."""

    number: str
    # What the job is for, such as "colon, 6 steps" or "lung: imputing 1-10".
    subject: str
    cores: int
    megabytes: int
    minutes: int
    # The file in which Slurm keeps what the job printed.
    log: Path | None = None

    def __str__(self) -> str:
        return f"Slurm job {self.number} ({self.subject})"

    @property
    def request(self) -> str:
        """What the job asks for, such as "1 core, 800 MB and 6 minutes"."""
        cores = count_with_noun(self.cores, "core")
        return f"{cores}, {self.megabytes:,} MB and {count_with_noun(self.minutes, 'minute')}"


def ask(*command: str) -> str:
    """Return what one of Slurm's commands prints, or raise NoAnswer."""
    # With these variables a user filters the commands' lists, which could hide the run's jobs.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SQUEUE_", "SCANCEL_"))
    }
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            timeout=MAX_SECONDS_FOR_ANSWER,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NoAnswer(str(error)) from None
    if done.returncode:
        raise NoAnswer(done.stderr.strip().rpartition("\n")[2])
    return done.stdout


def statuses_of(run_name: str, numbers: Collection[str]) -> dict[str, Status]:
    """Return the status of a run's jobs by their numbers, or raise NoAnswer.

    Every cluster has squeue, and only squeue says why a job waits. But it forgets a job some
    minutes after its end. Such a job is looked up in the accounting database, if there is one. A
    job that the database does not list yet is left out.
    """
    options = ("--noheader", f"--name={run_name}")
    queue = ask("squeue", *options, "--all", "--array", "--states=all", "--format=%i|%T|%r|%P")
    statuses = _statuses_in(queue)
    if statuses.keys() >= set(numbers):
        return statuses
    try:
        columns = ("--parsable2", "--allocations", "--format=JobID,State")
        accounts = ask("sacct", *options, *columns, "--clusters=all", f"--jobs={','.join(numbers)}")
    except NoAnswer:
        return dict.fromkeys(numbers, Status(FORGOTTEN)) | statuses
    return _statuses_in(accounts) | statuses


def waiting_line(numbers: Sequence[str], reason: str) -> str:
    """Return the line that says why the jobs with these numbers have not started."""
    meaning = _text_for_reason(reason, MEANINGS_OF_REASONS)
    explanation = f"{meaning} ({reason})" if meaning else f"the reason is {reason}"
    jobs = "job" if len(numbers) == 1 else "jobs"
    listed_numbers = join_first_few(numbers, MAX_LISTED_JOBS)
    return f"Waiting for Slurm to start {jobs} {listed_numbers}: {explanation}."


def never_starts_message(job: SlurmJob, status: Status) -> str:
    """Return why a job can never start, and the remedy."""
    return (
        f"{job} can never start in the partition {status.partition!r} ({status.reason}). "
        f"It asks for {job.request}. {status.remedy}"
    )


def failure_message(job: SlurmJob, state: str) -> str:
    """Return a failed job's number, state and cause. Further lines quote its log, and name it."""
    cause = CAUSES_BY_STATE[state]
    lines = [f"{job} ended as {state}. It had {job.request}. {cause}".rstrip()]
    if job.log and job.log.is_file():
        if not cause:
            lines += last_lines_about_failure(job.log.read_text("utf-8", errors="replace"))
        lines.append(f"  Slurm's log: {job.log}")
    elif not cause:
        lines.append("  It left no log. Can the nodes write to the results folder, and beside it?")
    return "\n".join(lines)


def refusal_message(plugin_message: str) -> str:
    """Return why a job could not be submitted, from the message of Snakemake's Slurm plugin."""
    # The plugin goes on to quote the whole command, which is very long.
    cause = plugin_message.partition("sbatch call:")[0]
    cause = re.sub(r"SLURM sbatch failed\. The error message was |sbatch: error: ", "", cause)
    return (
        f"Slurm refused a job: {'; '.join(cause.strip().splitlines())}\n"
        "  Check execution.slurm.account and execution.slurm.partition, and that --cores and the "
        "job's memory fit one node."
    )


def _statuses_in(listing: str) -> dict[str, Status]:
    """Read lines that have a job's number, its state, and perhaps its reason and partition."""
    statuses = {}
    for line in listing.splitlines():
        if "|" in line:
            number, state, *reason_and_partition = line.strip().split("|")[:4]
            # sacct writes "CANCELLED by 1000".
            statuses[number] = Status(state.partition(" ")[0], *reason_and_partition)
    return statuses


def _text_for_reason(reason: str, texts: dict[str, str]) -> str:
    """Return the text of the first pattern that matches a reason, or "" if none does."""
    return next((text for pattern, text in texts.items() if re.fullmatch(pattern, reason)), "")
