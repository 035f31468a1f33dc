"""A small simulated registry in a folder of its own, to change and run again."""

from collections import Counter
from contextlib import contextmanager

import pandas as pd
import yaml

from stagesurv.settings.yaml_text import read_yaml
from stagesurv.studies.populations import simulate_population
from tests.shared_data import ANALYSES_EXAMPLE
from tests.workflow.commands import contents, logs, snakemake, stagesurv


class Project:
    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "config.yaml"
        self.results = folder / "results"

    def create(self):
        simulated = simulate_population("registry", 3000)
        cases = simulated.cases
        cases[cases.site != "Breast"].to_csv(self.folder / "cases.csv", index=False)
        simulated.life_table.to_csv(self.folder / "life_table.csv", index=False)
        example = read_yaml(ANALYSES_EXAMPLE)
        config = {key: example[key] for key in ("seed", "registry", "life_table")}
        config["analyses"] = {
            "colon": {
                "select": {"site": "Colon"},
                "by": ["stage"],
                "times": [1, 5],
                "imputation": {"m": 4},
            },
            "lung": {"select": {"site": "Lung"}, "times": [1, 5]},
        }
        config["report"] = {"title": "A simulated registry"}
        config["execution"] = {"imputations_per_job": 2}
        self.config.write_text(yaml.safe_dump(config, sort_keys=False))
        return self

    @contextmanager
    def editing_config(self):
        config = yaml.safe_load(self.config.read_text())
        yield config
        self.config.write_text(yaml.safe_dump(config, sort_keys=False))

    def edit_file(self, name, change, **options):
        path = self.folder / name
        change(pd.read_csv(path, dtype=str, keep_default_na=False)).to_csv(
            path, index=False, **options
        )

    def run(self, *options, **how):
        """Count the jobs that run, by (unit, rule). Their batches go in `made`."""
        # The jobs of a shared server would not have this run's environment and limits.
        how.setdefault("shares_server", not how.keys() & {"env", "preexec_fn"})
        with self._watching() as ran:
            self.done = stagesurv("run", self.config, "--cores", 2, *options, **how)
        return ran

    def snakemake(self, *options, **how):
        """As `run`, by plain Snakemake."""
        with self._watching() as ran:
            self.printed = snakemake(
                *options, "--configfile", "config.yaml", cwd=self.folder, **how
            )
        return ran

    def make_tables(self, *options):
        """As `snakemake`, but stop at the tables. Writing the report is much of a run's time."""
        return self.snakemake(*options, "--until", "write_tables")

    @contextmanager
    def _watching(self):
        before, ran = logs(self.results), Counter()
        yield ran
        new = [path for path, when in logs(self.results).items() if before.get(path) != when]
        jobs = [(path.parent.name, *path.stem.split(".")) for path in new]
        self.made = sorted((job[1], job[-1]) for job in jobs if job[-1][0].isdigit())
        ran.update(job[:2] for job in jobs)

    def dry_run(self):
        return stagesurv("run", self.config, "--dry-run").stdout

    def tables(self):
        return contents(self.results / "tables")

    def report(self):
        return contents(self.results / "report")
