"""Why a job failed, in words for the terminal."""

import errno

from stagesurv.errors import InputError

# Starts the cause in a job's log.
FAILED = "Failed: "


def describe_failure(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer --cores, or a machine with more memory."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"the disk is full ({error.strerror}). Free some space, and run the command again."
    if isinstance(error, OSError):
        return f"{error}. Check the path and its permissions, and run the command again."
    return f"{type(error).__name__}: {error}"
