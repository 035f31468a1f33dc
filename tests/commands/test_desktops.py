"""What must work on a system that is no Unix. No test here runs on a real Windows."""

import errno
import ntpath
import os
import subprocess
import sys
from pathlib import Path

import pytest

from stagesurv import paths
from stagesurv.cli import main
from stagesurv.commands.warm_start import warm_prefix
from stagesurv.pipeline import publishing
from stagesurv.pipeline.folder import Folder

# Python on Windows has none of these modules and functions.
WITHOUT_UNIX = """
import os, signal, socket, sys
for name in ("fcntl", "grp", "pwd", "pty", "resource", "syslog", "termios", "tty"):
    sys.modules[name] = None
for name in ("fork", "getuid", "geteuid", "killpg", "sched_getaffinity", "setsid"):
    vars(os).pop(name, None)
del signal.SIGCHLD, signal.SIGKILL, signal.SIGHUP, socket.AF_UNIX

import stagesurv
from stagesurv.cli import main

config, results = sys.argv[1:]
assert main(["check", config]) == 0
assert main(["compare", results, results]) == 0
assert len(stagesurv.read(config).patients) > 1000
assert set(stagesurv.analyse(config, progress=False)) == {"colon", "lung"}
assert main(["run", config]) == 1
"""


@pytest.mark.slow
def test_all_but_a_run_works_without_the_modules_of_unix(new, original):
    command = [sys.executable, "-c", WITHOUT_UNIX, new.config, original.results]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "install stagesurv in WSL" in done.stderr
    assert not new.results.exists()


def test_a_folder_is_replaced_without_a_call_of_linux(tmp_path, monkeypatch):
    for name in ("scratch/new", "target"):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "page").write_text(name)
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delattr(publishing.ctypes, "CDLL")
    publishing.replace_folder(tmp_path / "scratch/new", tmp_path / "target")
    assert (tmp_path / "target" / "page").read_text() == "scratch/new"


def test_a_file_on_another_drive_keeps_its_whole_path(monkeypatch):
    assert paths.path_from(Path("/registry/2024"), Path("/registry/cases.csv")) == "../cases.csv"
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", ntpath.relpath)
        path = paths.path_from(Path("C:/registry"), Path("N:/data/cases.csv"))
    assert path.endswith("N:/data/cases.csv")


def test_a_file_system_without_locks_still_allows_a_run(tmp_path, monkeypatch):
    def refuse(*_arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    folder = Folder(str(tmp_path))
    folder.claim()
    assert folder.work.is_dir()


def test_the_fork_server_can_be_switched_off(monkeypatch):
    monkeypatch.setenv("STAGESURV_NO_FORK_SERVER", "1")
    with warm_prefix() as prefix:
        assert prefix == ""


@pytest.mark.parametrize("words", [["--directory", "x"], ["--directory=x"], ["-d", "x"]])
def test_another_working_directory_is_refused_with_the_remedy(tmp_path, capsys, words):
    assert main(["run", str(tmp_path / "config.yaml"), "--", *words]) == 1
    assert "give --results DIR" in capsys.readouterr().err
