import pytest

from stagesurv.errors import InputError
from stagesurv.pipeline import resources
from stagesurv.pipeline.expansion import file_safe_names, periods_of
from stagesurv.pipeline.preparation import prepare, read_inputs
from stagesurv.pipeline.run import open_run
from stagesurv.pipeline.tasks import Task
from tests.workflow.project import Project


def test_labels_never_steer_a_file_name():
    names = file_safe_names(["../a", "A", "Head & neck", "<script>", "肺", "=1+1"])
    assert len(set(names.values())) == 6
    assert all(
        name.replace("_", "").replace("-", "").isalnum() and name.isascii()
        for name in names.values()
    )
    assert names["Head & neck"] == "head_neck"


@pytest.mark.parametrize(
    ("span", "names"),
    [
        ({"from": 2005, "to": 2017, "years": 5}, ["2005-2007", "2008-2012", "2013-2017"]),
        ({"from": 2014, "to": 2017, "years": 3, "step": 1}, ["2014-2016", "2015-2017"]),
    ],
)
def test_periods_are_counted_back_from_the_last_year(span, names):
    assert [period.name for period in periods_of({"for_each": {"window": span}}, "")] == names


def analyses_of(folder, **entries):
    project = Project(folder).create()
    with project.editing_config() as config:
        config["analyses"] = entries
    run = open_run(project.config, project.results)
    return prepare(run.config, read_inputs(run)).manifest


def test_sites_and_diagnosis_periods_share_out_the_patients(tmp_path):
    periods = {"from": 2000, "to": 2019, "years": 5}
    manifest = analyses_of(
        tmp_path, whole={}, part={"for_each": {"variable": "site", "diagnosis_period": periods}}
    )
    counts = {name: about["facts"]["in_window"] for name, about in manifest["analyses"].items()}
    assert counts.pop("whole") == sum(counts.values())
    assert list(counts)[:2] == ["part_colon_2005-2009", "part_colon_2010-2014"]
    assert [own["what"][:19] for own in manifest["skipped"]] == [
        "part_colon_2000-200",
        "part_lung_2000-2004",
    ]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (
            {"a": {"for_each": {"variable": "site"}}, "A_lung": {}},
            "a second analysis would be named",
        ),
        (
            {"a": {"window": {"start": "1990-01-01", "end": "1990-12-31"}}},
            "has no patients with follow-up",
        ),
        (
            {
                "a": {
                    "select": {"diagnosis_year": {"to": 2008}},
                    "window": {"start": "2015-01-01", "end": "2017-12-31"},
                    "times": [5],
                }
            },
            "has no patients with follow-up",
        ),
        ({"a": {"window": {"start": "2015-01-01", "end": "2014-12-31"}}}, "Swap them"),
        ({"a": {"by": "stage", "sensitivity": {"historical_stage": {}}}}, "needs imputation"),
        (
            {"a": {"by": "stage", "imputation": {}, "sensitivity": {"historical_stage": {}}}},
            "Add a `window`",
        ),
    ],
)
def test_an_analysis_that_cannot_run_is_named(tmp_path, entries, message):
    with pytest.raises(InputError, match=message):
        analyses_of(tmp_path, **entries)


@pytest.mark.parametrize("asked", [resources.megabytes, resources.minutes])
def test_resources_grow_with_the_data_and_on_retry(asked):
    small, large = (
        Task("estimate", "a", "", batch=range(1, 11), patients=n) for n in (10_000, 5_000_000)
    )
    assert asked(large, 1) > 2 * asked(small, 1)
    assert asked(small, 3) == 4 * asked(small, 1)


def test_resources_are_those_that_the_manual_gives():
    task = Task("estimate", "a", "", batch=range(1, 11), patients=5_000_000)
    assert (resources.megabytes(task, 1), resources.minutes(task, 1)) == (6800, 25)
