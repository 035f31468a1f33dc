"""What users stored with each release still opens, and gives the same numbers.

Never edit the files in stored/. The commit that a folder names wrote them, and format_1 is from
2ff2c28. Files of curves are left out of ac6fe9d's folders to keep them small. dbf601b ran
ac6fe9d's annual.yaml, and only the tables of the whole entry are kept.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stagesurv.derived.index import BY_REGION
from stagesurv.messages.estimates import NO_DEATHS_NO_STANDARD_ERROR, NO_DEATHS_SO_FAR
from stagesurv.messages.multi_site import GROUPS_SHARE_LIFE_TABLE
from stagesurv.pipeline.folder import FORMAT
from stagesurv.results import Results
from tests.workflow.commands import analyse_into, contents, stagesurv, table

STORED = Path(__file__).parent / "stored"
SECOND_RELEASE = STORED / "ac6fe9d"
THIRD_RELEASE = STORED / "dbf601b"
# These take the verdicts of their parts, which ac6fe9d did not give them.
DERIVED_MEASURES = ["survival_index", "stage_standardised_survival"]
VERDICT = ["support", "support_note"]
LIMITS = ["lower_95", "upper_95", "lower_998", "upper_998"]


@pytest.mark.slow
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


@pytest.mark.parametrize("release", [SECOND_RELEASE, THIRD_RELEASE], ids=lambda path: path.name)
def test_stored_annual_results_are_read_and_written_again_byte_for_byte(tmp_path, release):
    tables = release / "annual_results" / "tables"
    Results.load(tables, "annual_report").save(tmp_path)
    written = contents(tmp_path)
    assert len(written) > 5
    assert written.items() <= contents(tables).items()


def without_regional_index(table):
    """Return a table without the rows of the index by region, which ac6fe9d did not have."""
    if "index_of" in table:
        table = table[table.index_of != BY_REGION]
    elif {"measure", "region"} <= set(table):
        table = table[(table.measure != "survival_index") | (table.region == "all")]
    return table.reset_index(drop=True)


def without_limits_for_no_deaths(now, then):
    """Return a table with the interval of no width that ac6fe9d gave a group without deaths."""
    if not {"note", "lower", "se"} <= set(then):
        return now
    new_note, old_note = str(NO_DEATHS_NO_STANDARD_ERROR()), str(NO_DEATHS_SO_FAR())
    has_no_deaths = now.note.astype(str).str.contains(new_note, regex=False)
    if not has_no_deaths.any():
        return now
    assert (now.lower <= then.lower + 1e-9)[has_no_deaths].all()
    return now.assign(
        lower=now.lower.mask(has_no_deaths, then.lower),
        note=now.note.str.replace(new_note, old_note),
    )


def without_allowance(now, then):
    """Return the funnels without what they now allow for the regions' sharing one life table."""
    assert (now.allowance > 0).all()
    assert now.note.str.contains(str(GROUPS_SHARE_LIFE_TABLE()), regex=False).all()
    notes = now.note.str.removesuffix(str(GROUPS_SHARE_LIFE_TABLE())).str.removesuffix("; ")
    now = now.assign(note=notes.mask(notes == "").astype(then.note.dtype))
    now[LIMITS] += np.outer(now.allowance, [1, -1, 1, -1])
    return now


@pytest.fixture(scope="module")
def todays_tables(made_once):
    """Gives the folder with the tables that one of the stored configs has today."""

    def of_config(config):
        path = SECOND_RELEASE / f"{config}.yaml"
        return made_once(f"stored_{config}", lambda to: analyse_into(to, path)) / "tables"

    return of_config


@pytest.mark.slow
def test_the_third_releases_tables_are_still_given(todays_tables):
    stored = THIRD_RELEASE / "annual_results" / "tables"
    paths = [path.relative_to(stored) for path in stored.rglob("*.csv")]
    assert len(paths) >= 5
    for path in paths:
        then, now = (pd.read_csv(folder / path) for folder in (stored, todays_tables("annual")))
        pd.testing.assert_frame_equal(now, then, rtol=1e-6, atol=1e-9, obj=str(path))


@pytest.mark.slow
@pytest.mark.parametrize("config", ["annual", "estimators"])
def test_the_second_releases_values_are_still_given(todays_tables, config):
    stored = SECOND_RELEASE / f"{config}_results" / "tables"
    paths = [path.relative_to(stored) for path in stored.rglob("*.csv")]
    assert len(paths) >= 3
    for path in paths:
        then, now = (
            pd.read_csv(folder / path, keep_default_na=False, na_values=[""])
            for folder in (stored, todays_tables(config))
        )
        now = without_regional_index(now)
        now = without_limits_for_no_deaths(now, then)
        if path.name == "regions.csv":
            now = without_allowance(now, then)
        if set(VERDICT) <= set(then):
            takes_verdicts = (
                then.measure.isin(DERIVED_MEASURES)
                if "measure" in then
                else pd.Series(path.name == "regions.csv", then.index)
            )
            gained = takes_verdicts & (now.support == "caution") & (then.support != "withheld")
            now.loc[gained, VERDICT] = then.loc[gained, VERDICT]
        # The last digits of a fitted model differ between processors.
        pd.testing.assert_frame_equal(now[list(then)], then, rtol=1e-6, atol=1e-9, obj=str(path))
