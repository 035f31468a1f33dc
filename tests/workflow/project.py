"""A small simulated registry in a folder of its own, to change and run again."""

from collections import Counter
from contextlib import contextmanager

import pandas as pd
import yaml

from stagesurv import paths
from stagesurv.configuration.yaml_text import read_yaml
from stagesurv.studies.populations import simulate_population
from tests.workflow.commands import contents, receipts, stagesurv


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
        demonstration = read_yaml(paths.DEMONSTRATION)
        config = {key: demonstration[key] for key in ("seed", "registry", "life_table")}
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
        """Count the jobs that run, by (analysis, rule). Single imputations go in `made`."""
        before = receipts(self.results)
        self.done = stagesurv("run", self.config, "--cores", 2, *options, **how)
        new = [path for path, when in receipts(self.results).items() if before.get(path) != when]
        self.made = sorted((p.parts[-3], int(p.stem)) for p in new if p.stem.isdigit())
        return Counter(
            (path.parts[1] if path.parts[0] == "analyses" else "", path.parts[-3])
            for path in new
            if not path.stem.isdigit() and path.parts[0] not in ("cohort", "life_table")
        )

    def dry_run(self):
        return stagesurv("run", self.config, "--dry-run").stdout

    def tables(self):
        return contents(self.results / "tables")

    def report(self):
        return contents(self.results / "report")
