import json
from pathlib import Path
from typing import TYPE_CHECKING

from stagesurv.pipeline.job import running
from stagesurv.pipeline.publishing import packed, scratch, unpack
from stagesurv.reporting.report import write_report
from stagesurv.results import AnalysisResults

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job, scratch(job.folder.work) as folder:
    edition, tables, made = snakemake.params.edition, folder / "tables", folder / "made"
    for path in snakemake.input.tables:
        unpack(path, tables, without="curves.csv")
    analyses = [
        AnalysisResults.load(tables, name, ["curves"]) for name in snakemake.params.analyses
    ]
    chapters = [unpack(path, folder / str(k)) for k, path in enumerate(snakemake.input.chapters)]
    write_report(edition, analyses, chapters, Path(snakemake.params.base), made / "report")
    text = json.dumps(edition, indent=1, ensure_ascii=False) + "\n"
    (made / "edition.json").write_text(text, encoding="utf-8")
    job.write(snakemake.output.packed, packed(made))
