import os

import pytest

from tests.workflow import slurm

QUICK_POLLING = (
    *("--slurm-status-command", "squeue"),
    *("--slurm-init-seconds-before-status-checks", 1),
    *("--seconds-between-status-checks", 1),
)


@pytest.mark.skipif(
    not slurm.is_available() and not os.environ.get("STAGESURV_REQUIRE_ALL"),
    reason="needs root, and Slurm and munge installed",
)
def test_slurm_gives_the_tables_of_a_local_run(new, original):
    with new.editing_config() as config:
        config["execution"]["slurm"] = {"account": "0123", "partition": "registry"}
    with slurm.one_node_cluster() as (environment, finished_jobs):
        ran = new.run("--profile", "slurm", "--", *QUICK_POLLING, env=environment, timeout=400)
        jobs = finished_jobs.read_text().splitlines()
    assert new.tables() == original.tables()
    assert all("Partition=registry" in job and "Account=0123" in job for job in jobs)
    submitted = ("fit_imputation", "impute", "estimate_records", "estimate", "diagnose")
    assert 0 < len(jobs) < sum(count for (_, rule), count in ran.items() if rule in submitted) / 2
