"""The Python that the manual shows runs, and gives what the manual says."""

import re
import shlex

import matplotlib
import numpy as np
import pandas as pd
import pytest

import stagesurv
from stagesurv.cli import main
from tests.shared_data import ROOT

matplotlib.use("agg")
pytestmark = pytest.mark.slow


def page(name):
    return (ROOT / "docs" / name).read_text()


def test_the_tutorial_runs_and_what_it_says_is_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page("tutorial.md")
    names = {}
    assert main(shlex.split(re.search(r"```sh\nstagesurv (.*)", text)[1])) == 0
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(block, names)
    matplotlib.pyplot.close("all")
    assert (tmp_path / "colon.png").stat().st_size and (tmp_path / "colon.csv").stat().st_size

    colon = names["colon"]
    rows = names["five_years"]
    lacking = colon.groupby(colon.stage.isna())[["age", "follow_up"]].median().diff().iloc[1]
    assert lacking.age > 0 > lacking.follow_up
    staged = rows[rows.stage != "all"].pivot(index="stage", columns="missing_data").estimate
    assert (staged.imputed < staged.complete_records).all()

    config = tmp_path / "registry" / "config.yaml"
    yearbook_keys = r"(?m)^(annual_report|population|mortality|report):.*\n( .*\n)*"
    without_annual_report = re.sub(yearbook_keys, "", config.read_text())
    config.write_text(without_annual_report + re.search(r"```yaml\n(.*?)```", text, re.S)[1])
    run = stagesurv.analyse(config)["colon"].tables["estimates"].query("time == 5")
    np.testing.assert_allclose(rows[["estimate", "se"]], run[["estimate", "se"]], rtol=1e-12)


@pytest.fixture(scope="module")
def tables(original):
    patients, life_table = stagesurv.read(original.config)
    return {"patients": patients[patients.site == "Colon"][::2], "life_table": life_table}


@pytest.mark.parametrize("call", re.findall(r"\| `(stagesurv\..*?)`", page("from-stata-and-r.md")))
def test_our_side_of_the_commands_runs(call, tables, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = eval(call, {"stagesurv": stagesurv, **tables})
    if isinstance(result, pd.DataFrame):
        assert result.filter(["estimate", "chi2", "stage"]).notna().any(axis=None)
    else:
        assert len(result) > 1 if hasattr(result, "__len__") else result.se > 0
