from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.publishing import replace_folder, scratch, unpack

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job, scratch(job.folder.work) as folder:
    results, made = job.folder.results, unpack(snakemake.input.packed, folder)
    for name in snakemake.params.folders:
        (made / "report" / name).mkdir(exist_ok=True)
    job.check_turn()
    replace_folder(made / "report", results / "report")
    (made / "edition.json").replace(results / "edition.json")
