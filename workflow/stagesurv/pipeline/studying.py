"""The resampling study as its jobs see it."""

import pandas as pd
import pyarrow as pa

from stagesurv.cohort.life_table import LifeTable
from stagesurv.pipeline.job import Job, read_table
from stagesurv.studies.performance import summarise_samples
from stagesurv.studies.resampling import Resampling


def load_resampling(job: Job) -> Resampling:
    patients, diagnosed = job.read("window", "patients"), job.read("cohort", "patients")
    life_table = LifeTable.from_frame(job.read("life_table", "rates"))
    return Resampling(patients, diagnosed, life_table, job.settings["study"])


def study_performance(job: Job) -> pd.DataFrame:
    parts, seen = [], set()
    for position, series in enumerate(job.settings["series"]):
        folder = job.folders(f"samples {position}")[0]
        numbers = range(1, job.settings["samples"] + 1)
        rows = pa.concat_tables(read_table(folder / f"{n}.parquet") for n in numbers).to_pandas()
        imputed = rows["method"] == "imputed"
        rows = rows.assign(mechanism=series["mechanism"], outcome=series["outcome"])
        rows.loc[~imputed, "outcome"] = ""
        # The analyses without imputation are the same under every outcome form.
        if (series["analysis"], series["mechanism"]) in seen:
            rows = rows[imputed]
        seen.add((series["analysis"], series["mechanism"]))
        summary = summarise_samples(rows, job.read(f"truth {series['analysis']}", "truth"))
        summary.insert(0, "analysis", series["analysis"])
        parts.append(summary)
    return pd.concat(parts, ignore_index=True)
