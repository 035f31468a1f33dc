"""Time and memory to read, check and store a CSV file of simulated cases."""

import sys
import tempfile
from pathlib import Path

from tests.benchmarks.whole_job import job_costs, write_colon, write_config
from tests.workflow.commands import stagesurv

rows = int(sys.argv[1]) if sys.argv[1:] else 5_000_000
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    write_colon(folder, rows)
    write_config(folder, {"by": ["stage"]})
    stagesurv("run", folder / "config.yaml", "--", "--until", "form_cohorts")
    print(f"{rows:,} rows, {(folder / 'cases.csv').stat().st_size / 1e6:.0f} MB of CSV")
    print(job_costs(folder).to_string())
