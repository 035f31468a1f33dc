"""Start local jobs from a process that has already imported the libraries.

Importing them takes longer than most jobs' own work. Snakemake still decides what runs and when:
this file is only a prefix to its commands, as `nice` would be, and it hands the script to a fork
of the waiting process. It imports little at its top, as every job pays for that.
"""

import marshal
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

LIBRARIES = (
    "pyarrow.pandas_compat",
    "snakemake.io",
    "snakemake.iocontainers",
    "stagesurv.cohort.registry",
    "stagesurv.analysis.in_memory",
    "stagesurv.estimation.estimators.pohar_perme",
    "stagesurv.imputation.methods.multinomial",
    "stagesurv.pipeline.ingesting",
    "stagesurv.pipeline.job",
    "stagesurv.rates.storage",
    "stagesurv.reporting.report",
)
# NumPy reads these once, as it is imported.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# By default glibc hands a new process's freed arrays back to the system, and then asks for the
# memory again. These are the limits, in bytes, that it would itself reach in a long process.
REUSED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
# In bytes. A request holds a job's script, its directory and its environment.
LONGEST_REQUEST = 128 * 1024
# The file descriptors of standard input, output and error.
STANDARD_STREAMS = (0, 1, 2)
# If this environment variable has a value other than 0, each job starts a new Python.
OFF_SWITCH = "STAGESURV_NO_FORK_SERVER"


@contextmanager
def warm_prefix() -> Iterator[str]:
    """Start the waiting process, and yield the command prefix that hands a job to it.

    The prefix is empty if that process is switched off, or cannot be had. Forks are safe only on
    Linux.
    """
    import shlex
    import subprocess
    import tempfile

    if sys.platform != "linux" or os.environ.get(OFF_SWITCH, "") not in ("", "0"):
        yield ""
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener,
    ):
        address = f"{folder}/jobs"
        try:
            listener.bind(address)
        except OSError:
            yield ""
            return
        listener.listen()
        server_code = f"from {__name__} import serve; serve({listener.fileno()})"
        server = subprocess.Popen(
            [sys.executable, "-P", "-c", server_code],
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env=REUSED_MEMORY | os.environ | ONE_THREAD,
        )
        listener.close()
        with server:
            try:
                yield shlex.join([sys.executable, "-I", "-S", __file__, address])
            finally:
                server.terminate()


def serve(descriptor: int) -> None:
    """Import the libraries, and then run each job that connects to this socket in a fork.

    It returns when standard input ends, which happens however the parent command ends.

    `descriptor` is the file descriptor of the socket, which is already listening.
    """
    import gc
    import importlib
    import select
    import signal

    # The imported objects live to the end, so the garbage collector need never look at them.
    gc.disable()
    for name in LIBRARIES:
        importlib.import_module(name)
    gc.freeze()
    gc.enable()

    def collect_finished_forks(*_signal_and_frame: object) -> None:
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass

    signal.signal(signal.SIGCHLD, collect_finished_forks)
    listener = socket.socket(fileno=descriptor)
    while True:
        readable, _writable, _failed = select.select([listener, sys.stdin], [], [])
        if sys.stdin in readable:
            return
        connection, _address = listener.accept()
        with connection:
            is_fork = os.fork() == 0
            if is_fork:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                listener.close()
                try:
                    exit_status = _run_script(connection)
                    connection.send(bytes([exit_status]))
                finally:
                    os._exit(0)


def _run_script(connection: socket.socket) -> int:
    """Run the script that a job asks for, with its streams and environment. Return the status."""
    import runpy
    import traceback

    request, streams, *_rest = socket.recv_fds(connection, LONGEST_REQUEST, len(STANDARD_STREAMS))
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    script, directory, environment = marshal.loads(request)
    os.chdir(directory)
    os.environ.update(environment)
    try:
        runpy.run_path(script, run_name="__main__")
    except SystemExit as system_exit:
        print(system_exit.code, file=sys.stderr, flush=True)
        return 1
    except Exception:
        traceback.print_exc()
        return 1
    return 0


def _hand_over(address: str, command: list[str]) -> None:
    """Have the waiting process run a job's command, and exit with the job's status.

    `address` is the path of that process's socket. The process takes only a script for this Python
    that runs on one thread, because it imported NumPy with one thread. Any other command replaces
    this process, and so does every command if the waiting process cannot be reached.
    """
    is_script = len(command) == 2 and command[0] == sys.executable
    if is_script and os.environ.get("OMP_NUM_THREADS") == "1":
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as connection:
            connection.connect(address)
            request = marshal.dumps((command[1], os.getcwd(), dict(os.environ)))  # noqa: PTH109
            socket.send_fds(connection, [request], STANDARD_STREAMS)
            exit_status = connection.recv(1)
            sys.exit(
                exit_status[0] if exit_status else "Error: the job was killed. Is memory short?"
            )
    os.execvp(command[0], command)


if __name__ == "__main__":
    _hand_over(sys.argv[1], sys.argv[2:])
