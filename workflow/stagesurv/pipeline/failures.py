"""Why a job failed, in words for the terminal."""

import errno
import os
import re

from stagesurv.errors import InputError
from stagesurv.pipeline.store import DamagedFile

# In a job's log, this stands before the cause of its failure.
FAILED = "Failed: "
# What the system says when a disk or a quota is full, or a file is too large.
DISK_FULL_TEXTS = [os.strerror(code) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)]
# A line of Snakemake's output that matches this may say why a job failed.
SIGN_OF_FAILURE = re.compile(f"{FAILED}|error|killed|died|not found|no such|denied", re.IGNORECASE)
# These lines never do. Snakemake prints "Error in rule" for every step of a failed group, and many
# clusters complain of PMIx in every job.
NO_CAUSE = re.compile(
    r"Error in (rule|group)|error (messages|details)|^WorkflowError:$|pmix", re.IGNORECASE
)
MAX_QUOTED_LINES = 15
MAX_QUOTED_LENGTH = 300


def describe_failure(error: BaseException) -> str:
    """Return what went wrong, and what the user can do about it if that is known."""
    if isinstance(error, InputError | DamagedFile):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer --cores, or a machine with more memory."
    # The text is searched, because shutil and XlsxWriter wrap the error and lose its number.
    for cause in DISK_FULL_TEXTS:
        if cause in str(error):
            return f"the disk is full ({cause}). Free some space, and run the command again."
    if isinstance(error, OSError):
        return f"{error}. Check the path and its permissions, and run the command again."
    return f"{type(error).__name__}: {error}"


def last_lines_about_failure(snakemake_output: str) -> list[str]:
    """Return the last distinct lines that mention a failure, or else the last ones, indented."""
    lines = [line.strip() for line in snakemake_output.splitlines()]
    lines = [line for line in lines if line and not NO_CAUSE.search(line)]
    lines_about_failure = [line for line in lines if SIGN_OF_FAILURE.search(line)]
    distinct_lines = list(dict.fromkeys(lines_about_failure or lines))
    return [f"  {line[:MAX_QUOTED_LENGTH]}" for line in distinct_lines[-MAX_QUOTED_LINES:]]
