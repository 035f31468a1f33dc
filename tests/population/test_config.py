"""The two keys in a config: their draft, what they need, and what a changed file reruns."""

import pytest
import yaml

from stagesurv import paths
from stagesurv.commands.drafting.population import count_file_lines
from stagesurv.errors import InputError
from stagesurv.pipeline.run import open_run
from stagesurv.pipeline.store import as_if_stored
from stagesurv.reading.formats import read_table
from stagesurv.reading.table import Request
from stagesurv.settings.config import Config
from stagesurv.settings.schema import parse
from stagesurv.settings.yaml_text import read_yaml


def draft(nation, key, name, table):
    nation.write(name, table)
    nation.write("cases.csv", nation.cases)
    cases = read_table(nation.folder / "cases.csv", Request(None, "registry"))
    text = "\n".join(count_file_lines(key, [nation.folder / name], [name], cases))
    return yaml.safe_load(text), text


def test_sound_files_are_drafted_without_a_mark(nation):
    keys, text = draft(nation, "population", "population.csv", nation.population)
    mortality, mortality_text = draft(nation, "mortality", "deaths.csv", nation.deaths)
    assert "CHECK" not in text + mortality_text
    nation.assert_residents(nation.read(deaths=nation.deaths, mortality=mortality, **keys))


def test_meaningless_headers_codes_and_thousands_are_drafted_by_the_values(nation):
    def disguised(table):
        table = table.drop(columns="start").replace({"Male": "2", "Female": "1"}).iloc[:, ::-1]
        return table.set_axis([f"v{number}" for number in range(table.shape[1])], axis=1)

    table = disguised(nation.population.assign(population=nation.population.population / 1000))
    keys, _ = draft(nation, "population", "population.csv", table)
    nation.assert_residents(nation.read(table, **keys))
    deaths = disguised(nation.deaths.replace("C18", "C53").query("site != 'C53' or sex < 'M'"))
    keys, _ = draft(nation, "mortality", "deaths.csv", deaths)
    assert keys["columns"] == {"deaths": "v0", "site": "v1", "age": "v2", "sex": "v3", "year": "v4"}
    assert keys["recode"] == {"sex": {"Female": [1], "Male": [2]}}


def demonstration_without(*keys):
    return {key: value for key, value in read_yaml(paths.DEMONSTRATION).items() if key not in keys}


def test_the_command_and_the_snakefile_agree_that_the_last_plan_still_holds(tmp_path):
    run = open_run([paths.DEMONSTRATION], tmp_path / "results")
    assert as_if_stored(run).plan_key == run.plan_key


def test_each_key_names_the_one_that_it_needs():
    file = {"path": "file.csv"}
    with pytest.raises(InputError, match="Add `annual_report`"):
        parse(Config, demonstration_without("annual_report") | {"population": file})
    with pytest.raises(InputError, match="Add `population`"):
        parse(Config, demonstration_without("population") | {"mortality": file})


def test_a_changed_population_leaves_the_cohorts_as_they_are(tmp_path):
    keys = demonstration_without("simulate", "mortality", "report")
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(keys | {"population": {"path": "p.csv"}}))
    for name in ("cases.csv", "life_table.csv"):
        (tmp_path / name).write_text("unread")
    runs = []
    for content in ("old", "new"):
        (tmp_path / "p.csv").write_text(content)
        runs.append(open_run([tmp_path / "config.yaml"], tmp_path / "results"))
    old, new = runs
    assert (old.sources, old.cohorts_key) == (new.sources, new.cohorts_key)
    assert old.counts_key != new.counts_key
    assert old.plan_key != new.plan_key
    assert old.inputs["p.csv"] != new.inputs["p.csv"]
