"""Snakemake's Slurm executor, made to tell the user how each job stands.

The plugin still submits the jobs. Its polling is replaced, because that does not say why a job
waits, and never sees a job end on a cluster without an accounting database.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from snakemake_executor_plugin_slurm import Executor
from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from stagesurv.commands import slurm_jobs
from stagesurv.commands.slurm_jobs import NoAnswer, SlurmJob, Status
from stagesurv.commands.terminal import count_with_noun

# While no job changes, each pause between two polls is this much longer than the last, up to a
# multiple of Snakemake's --seconds-between-status-checks.
PAUSE_GROWTH, MAX_PAUSE_MULTIPLE = 1.25, 6
# A pause is taken in parts of this many seconds, so that the command can stop at once.
PART_OF_PAUSE = 0.1


@contextmanager
def slurm_reporting_to(show: Callable[[str], None], failures: dict[str, str]) -> Iterator[None]:
    """Have Snakemake use `ReportingExecutor`, with these arguments, if it submits to Slurm."""

    # Snakemake takes a class, and makes the executor itself.
    class ExecutorOfThisRun(ReportingExecutor):
        def __init__(self, workflow: Any, logger: Any) -> None:
            super().__init__(workflow, logger, show, failures)

    plugin = ExecutorPluginRegistry().get_plugin("slurm")
    plugin.executor = ExecutorOfThisRun
    try:
        yield
    finally:
        plugin.executor = Executor


class ReportingExecutor(Executor):
    """Shows each submission and why it waits, and notes why jobs fail.

    `show` prints a line on the terminal. `failures` is filled with the message of each job whose
    last attempt failed, by Snakemake's id of the job.
    """

    def __init__(
        self, workflow: Any, logger: Any, show: Callable[[str], None], failures: dict[str, str]
    ) -> None:
        self.show = show
        self.failures = failures
        # What the last poll said, by Slurm's job number.
        self.last_statuses: dict[str, Status] = {}
        self.slurm_answers = True
        self.is_stopping = False
        super().__init__(workflow, logger)

    def run_job(self, job: Any) -> None:
        """Submit a job, unless the run has been stopped while the job waited for its turn."""
        if not self.is_stopping:
            super().run_job(job)

    def report_job_submission(self, job_info: SubmittedJobInfo, register_job: bool = True) -> None:
        """Show the number of a job that Slurm has accepted, and what it asks for."""
        job = _slurm_job(job_info)
        self.failures.pop(str(job_info.job.jobid), None)
        self.show(f"Submitted {job}, for {job.request}.")
        super().report_job_submission(job_info, register_job)

    def report_job_error(self, job_info: SubmittedJobInfo, msg: str = "", **details: Any) -> None:
        """Note and show why a job failed, or why Slurm refused it."""
        was_accepted = job_info.external_jobid is not None
        message = msg if was_accepted else slurm_jobs.refusal_message(msg)
        self.failures[str(job_info.job.jobid)] = message
        if was_accepted:
            self.show(message.partition("\n")[0])
        super().report_job_error(job_info, msg, **details)

    async def check_active_jobs(
        self, active_jobs: list[SubmittedJobInfo]
    ) -> AsyncIterator[SubmittedJobInfo]:
        """Poll Slurm once, report the jobs that have ended, and yield the others."""
        statuses = self._poll([str(job_info.external_jobid) for job_info in active_jobs])
        self._show_new_reasons(statuses)
        for job_info in active_jobs:
            status = statuses.get(str(job_info.external_jobid))
            if not (status and self._report_if_ended(job_info, status)):
                yield job_info

        shortest = self.workflow.remote_execution_settings.seconds_between_status_checks
        pause = min(
            self.next_seconds_between_status_checks * PAUSE_GROWTH, shortest * MAX_PAUSE_MULTIPLE
        )
        if statuses != self.last_statuses or not active_jobs:
            pause = shortest
        self.next_seconds_between_status_checks: float = pause
        self.last_statuses = statuses

    async def sleep(self) -> None:
        """Pause until the next poll, or until the run ends."""
        end = time.monotonic() + self.next_seconds_between_status_checks
        while self.wait and time.monotonic() < end:
            await asyncio.sleep(PART_OF_PAUSE)

    def cancel(self) -> None:
        """Stop submitting and polling, and then cancel all the run's jobs."""
        self.is_stopping = True
        self.shutdown()

    def shutdown(self) -> None:
        """End the polling. If the run was stopped, cancel its jobs."""
        # This waits for any submission that is under way, so that no job is missed below.
        super().shutdown()
        if self.is_stopping and self.active_jobs:
            try:
                self.cancel_jobs(self.active_jobs)
            except WorkflowError as error:
                self.show(f"{error}. Cancel them with: scancel --name {self.run_uuid}")
            else:
                numbers = ", ".join(str(job_info.external_jobid) for job_info in self.active_jobs)
                self.show(f"Cancelled on Slurm: {numbers}.")

    def _poll(self, numbers: list[str]) -> dict[str, Status]:
        """Return the status of these jobs. If Slurm does not answer, that is said once."""
        if not numbers:
            return {}
        try:
            statuses = slurm_jobs.statuses_of(self.run_uuid, numbers)
        except NoAnswer as error:
            if self.slurm_answers:
                self.show(f"Slurm does not say how the jobs stand ({error}). Still trying.")
            self.slurm_answers = False
            return {}
        self.slurm_answers = True
        return {number: statuses[number] for number in numbers if number in statuses}

    def _show_new_reasons(self, statuses: dict[str, Status]) -> None:
        """Show one line for each reason for which jobs have begun to wait since the last poll."""
        numbers_by_reason = defaultdict(list)
        for number, status in statuses.items():
            # The reason is "None" until Slurm has first looked at the job.
            is_waiting = status.state == slurm_jobs.PENDING and status.reason not in ("", "None")
            if is_waiting and status != self.last_statuses.get(number):
                numbers_by_reason[status.reason].append(number)
        for reason, numbers in numbers_by_reason.items():
            self.show(slurm_jobs.waiting_line(numbers, reason))

    def _report_if_ended(self, job_info: SubmittedJobInfo, status: Status) -> bool:
        """Tell Snakemake if a job has ended, and return whether it has.

        If the job can never start, the run is stopped.
        """
        job = _slurm_job(job_info)
        # Snakemake checks that the job's files are there, which decides for a forgotten job.
        if status.state in (slurm_jobs.COMPLETED, slurm_jobs.FORGOTTEN):
            keeps_log = self.workflow.executor_settings.keep_successful_logs
            if job.log and status.state == slurm_jobs.COMPLETED and not keeps_log:
                with suppress(OSError):
                    job.log.unlink()
            self.report_job_success(job_info)
            return True
        if status.state in slurm_jobs.CAUSES_BY_STATE:
            if status.state == slurm_jobs.CANCELLED:
                # Snakemake takes this for the job's last attempt.
                job_info.job.attempt = job_info.job.restart_times + 1
            self.report_job_error(job_info, slurm_jobs.failure_message(job, status.state))
            return True
        # Slurm may give a reason for a moment only, so two polls must agree.
        is_lasting = status == self.last_statuses.get(job.number)
        if status.remedy and is_lasting and not self.is_stopping:
            self.is_stopping = True
            message = slurm_jobs.never_starts_message(job, status)
            self.failures[str(job_info.job.jobid)] = message
            self.workflow.scheduler.executor_error_callback(WorkflowError(message))
        return False


def _slurm_job(job_info: SubmittedJobInfo) -> SlurmJob:
    """Return what the user is told of one of Snakemake's jobs, or of a group of them."""
    job: Any = job_info.job
    if job.is_group():
        steps = count_with_noun(len(job), "step")
        subject = f"{job.groupid}, {steps}"
    else:
        subject = job.message or job.name
    return SlurmJob(
        number=str(job_info.external_jobid),
        subject=subject,
        cores=job.threads,
        megabytes=job.resources.get("mem_mb", 0),
        minutes=job.resources.get("runtime", 0),
        log=(job_info.aux or {}).get("slurm_logfile"),
    )
