"""The two steps that read and check the data. The command line runs them before any other job."""

from stagesurv.cohort.registry import Ingested
from stagesurv.pipeline import store
from stagesurv.pipeline.folder import SET_ASIDE
from stagesurv.pipeline.job import Job
from stagesurv.pipeline.plan import stored_task
from stagesurv.pipeline.preparation import prepare, read_inputs

FRAMES = ("cases", "life_table", "set_aside")


def ingest_files(job: Job) -> Ingested:
    ingested = read_inputs(job.run)
    for name in FRAMES:
        job.write(name, getattr(ingested, name))
    job.write_json("summary", ingested.summary)
    print(f"read {ingested.summary['rows']:,} rows")
    return ingested


def form_cohorts(job: Job, ingested: Ingested | None = None) -> None:
    """Store each cohort under the digest of its content: unchanged patients keep their results."""
    if ingested is None:
        frames = {name: job.read("ingest", name) for name in FRAMES}
        ingested = Ingested(**frames, summary=job.read_json("ingest", "summary"))
    prepared = prepare(job.run.config, ingested)
    tables = [("cohort", "patients", *cohort) for cohort in prepared.cohorts.items()]
    tables.append(("life_table", "rates", prepared.manifest["life_table"], prepared.life_table))
    for kind, name, digest, frame in tables:
        stored = Job(job.run, stored_task(kind, digest))
        receipt = job.run.work / stored.task.receipt
        if not store.is_whole(receipt):
            stored.write(name, frame)
            stored.finish()
        job.made += [receipt, stored.folder / f"{name}.parquet"]
    if len(ingested.set_aside):
        job.write_bytes(
            job.run.results / SET_ASIDE, ingested.set_aside.to_csv(index=False).encode()
        )
    job.write_json("manifest", prepared.manifest)
