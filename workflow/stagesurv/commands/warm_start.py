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
    "snakemake.iocontainers",
    "stagesurv.cohort.registry",
    "stagesurv.analysis.in_memory",
    "stagesurv.pipeline.parquet",
    "stagesurv.reporting.report",
)
# NumPy reads these once, as it is imported.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
LONGEST_REQUEST = 1 << 17


@contextmanager
def warm_prefix() -> Iterator[str]:
    """The prefix, for as long as the process waits. Forks are safe only on Linux."""
    import shlex
    import subprocess
    import tempfile

    if sys.platform != "linux":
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
        serve = f"from {__name__} import serve; serve({listener.fileno()})"
        server = subprocess.Popen(
            [sys.executable, "-P", "-c", serve],
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env=os.environ | ONE_THREAD,
        )
        listener.close()
        with server:
            try:
                yield shlex.join([sys.executable, "-I", "-S", __file__, address])
            finally:
                server.terminate()


def serve(descriptor: int) -> None:
    """Until standard input ends, as it does however the command does."""
    import gc
    import importlib
    import select
    import signal

    gc.disable()
    for name in LIBRARIES:
        importlib.import_module(name)
    gc.freeze()
    gc.enable()

    def reap(*_: object) -> None:
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass

    signal.signal(signal.SIGCHLD, reap)
    listener = socket.socket(fileno=descriptor)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as connection:
            if not os.fork():
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                listener.close()
                try:
                    connection.send(bytes([_run_script(connection)]))
                finally:
                    os._exit(0)


def _run_script(connection: socket.socket) -> int:
    import runpy
    import traceback

    request, streams, *_ = socket.recv_fds(connection, LONGEST_REQUEST, 3)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    script, directory, environment = marshal.loads(request)
    os.chdir(directory)
    os.environ.update(environment)
    try:
        runpy.run_path(script, run_name="__main__")
    except SystemExit as stopped:
        print(stopped.code, file=sys.stderr, flush=True)
        return 1
    except Exception:
        traceback.print_exc()
        return 1
    return 0


def _hand_over(address: str, command: list[str]) -> None:
    """Anything but a script on one thread of this Python is run as it is."""
    is_script = len(command) == 2 and command[0] == sys.executable
    if is_script and os.environ.get("OMP_NUM_THREADS") == "1":
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as connection:
            connection.connect(address)
            request = marshal.dumps((command[1], os.getcwd(), dict(os.environ)))  # noqa: PTH109
            socket.send_fds(connection, [request], [0, 1, 2])
            answer = connection.recv(1)
            sys.exit(answer[0] if answer else "Error: the job was killed. Is memory short?")
    os.execvp(command[0], command)


if __name__ == "__main__":
    _hand_over(sys.argv[1], sys.argv[2:])
