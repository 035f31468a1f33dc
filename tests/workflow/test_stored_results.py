"""What users stored with each format version still opens. Never edit the files in stored/."""

import shutil
from pathlib import Path

import pytest

from stagesurv.pipeline.folder import FORMAT
from tests.workflow.commands import stagesurv, table

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_folder_is_compared_and_run_again(tmp_path, version):
    stored = STORED / f"format_{version}"
    old = stored / "stored_results"
    new = shutil.copytree(old, tmp_path / "results")
    stagesurv("run", stored / "config.yaml", "--results", new)
    before, after = table(old, "lung"), table(new, "lung")
    assert set(before) <= set(after)
    assert len(before) == len(after)
    assert f"Of {len(before)} estimates in both editions" in stagesurv("compare", old, new).stdout
