"""A real Slurm with this machine as its one node, all kept in a scratch folder."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

# All the commands that stagesurv, Snakemake's plugins and the tests call.
CLIENTS = (
    "sacct",
    "sacctmgr",
    "sbatch",
    "scancel",
    "scontrol",
    "sinfo",
    "squeue",
    "srun",
    "sshare",
)
PROGRAMS = ("mungekey", "munged", "slurmctld", "slurmd", *CLIENTS)
# Jobs get a home folder that does not exist and cannot be made, as on nodes that lack the login's.
WITHOUT_HOME = "export HOME=/dev/null/home"
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
JobCompType=jobcomp/filetxt
JobCompLoc={home}/jobs.txt
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes={host} Default=YES State=UP
PartitionName=registry Nodes={host} State=UP
PartitionName=short Nodes={host} MaxTime=2 State=UP
PartitionName=closed Nodes={host} State=DOWN
"""


def is_available():
    return os.geteuid() == 0 and all(map(shutil.which, PROGRAMS))


@contextmanager
def one_node_cluster():
    """Yields the environment that points at the cluster, and the file that lists finished jobs."""
    with ExitStack() as stack:
        # A socket's path must be short, and munge wants its folder open to all.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        home.chmod(0o755)
        for name in ("state", "spool", "bin"):
            (home / name).mkdir()
        conf = home / "slurm.conf"
        host, user = socket.gethostname().split(".")[0], getpass.getuser()
        conf.write_text(CONFIGURATION.format(host=host, user=user, home=home, ports=_free_ports()))
        # Snakemake's job-step plugin drops SLURM_CONF, and without it a command asks DNS.
        for name in CLIENTS:
            wrapper = home / "bin" / name
            setting = WITHOUT_HOME if name == "sbatch" else ""
            call = f'SLURM_CONF={conf} exec {shutil.which(name)} "$@"'
            wrapper.write_text(f"#!/bin/sh\n{setting}\n{call}\n")
            wrapper.chmod(0o755)
        path = f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"SLURM_CONF": str(conf), "PATH": path}

        def start(*command):
            process = subprocess.Popen(
                command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.terminate)

        def node_state():
            asked = ["sinfo", "--noheader", "--format=%t"]
            return subprocess.run(asked, env=environment, capture_output=True, text=True).stdout

        subprocess.run(["mungekey", "--create", "--keyfile", home / "munge.key"], check=True)
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        start("munged", "--foreground", "--force", f"--socket={home}/munge.sock", *files)
        _wait_until((home / "munge.sock").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        _wait_until(lambda: node_state().strip() == "idle")
        stack.callback(subprocess.run, ["scancel", "--user", user], env=environment)
        yield environment, home / "jobs.txt"


def _free_ports():
    with socket.socket() as one, socket.socket() as other:
        for listener in (one, other):
            listener.bind(("127.0.0.1", 0))
        return one.getsockname()[1], other.getsockname()[1]


def _wait_until(is_ready):
    deadline = time.monotonic() + 60
    while not is_ready():
        assert time.monotonic() < deadline, "Slurm did not start"
        time.sleep(0.2)
