"""The whole job's time and memory as the number of patients grows."""

import sys
import tempfile
from pathlib import Path

from tests.benchmarks.whole_job import ANALYSIS, job_costs, timed_run, write_colon, write_config

for patients in map(int, sys.argv[1:] or (100_000, 1_000_000, 5_000_000)):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_colon(folder, patients)
        write_config(folder, ANALYSIS)
        seconds, costs = timed_run(folder), job_costs(folder)
        print(f"\n{patients:,} patients: {seconds:.1f} s, largest job {costs.megabytes.max()} MB")
        print(costs.to_string(), flush=True)
