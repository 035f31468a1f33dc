"""Why a job failed, in words for the terminal."""

import errno
import os

from stagesurv.errors import InputError
from stagesurv.pipeline.store import DamagedFile

# Starts the cause in a job's log.
FAILED = "Failed: "
NO_ROOM = [os.strerror(code) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)]


def describe_failure(error: BaseException) -> str:
    if isinstance(error, InputError | DamagedFile):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer --cores, or a machine with more memory."
    # By its words, as shutil and XlsxWriter wrap the system's error and lose its number.
    if cause := next((words for words in NO_ROOM if words in str(error)), None):
        return f"the disk is full ({cause}). Free some space, and run the command again."
    if isinstance(error, OSError):
        return f"{error}. Check the path and its permissions, and run the command again."
    return f"{type(error).__name__}: {error}"
