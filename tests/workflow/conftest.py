import shutil

import pytest

from tests.workflow.project import Project


@pytest.fixture
def new(tmp_path):
    """A project that has never been run."""
    return Project(tmp_path).create()


@pytest.fixture(scope="session")
def original(made_once):
    """A finished project. Tests must not change it."""
    return Project(made_once("project", lambda folder: Project(folder).create().run()))


@pytest.fixture
def finished(original, tmp_path):
    """A copy of it, with new time stamps: they must not matter."""
    return Project(shutil.copytree(original.folder, tmp_path / "copy", copy_function=shutil.copy))
