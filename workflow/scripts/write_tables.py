from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.publishing import new_folder, publish
from stagesurv.pipeline.tabulating import gather_results

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake.params.order) as job:
    results = gather_results(job)
    with new_folder(job, "tables") as folder:
        results.save(folder)
    for name in (results.name, f"{results.name}.csv"):
        publish(job, job.folder / "tables" / name, job.run.results / "tables" / name)
