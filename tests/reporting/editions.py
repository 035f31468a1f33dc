"""Editions made in this process from a frame of patients: far quicker than a whole run."""

import json
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from stagesurv.analysis.in_memory import analyse
from stagesurv.analysis.planning_analysis import plan_analysis
from stagesurv.cohort.life_table import LifeTable
from stagesurv.columns import CAUSES
from stagesurv.reporting.chapter import write_chapter
from stagesurv.reporting.report import write_report
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.report import ReportSettings
from stagesurv.settings.schema import conform, parse, schema_of
from tests.cohorts import flat_life_table


def made_up_patients(sizes, seed=1):
    """`sizes` maps each stage, or None for missing, to its patients. Later stages fare worse."""
    rng = np.random.default_rng(seed)
    stage = [level for level, size in sizes.items() for _ in range(size)]
    rate = np.repeat(np.linspace(0.05, 0.5, len(sizes)), list(sizes.values()))
    death, end = rng.exponential(1 / rate), rng.uniform(3, 14, len(stage))
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(rng.integers(0, 2190, len(stage)), "D")
    cause = np.where(death < end, rng.choice(CAUSES, len(stage), p=[0.8, 0.2]), None)
    return pd.DataFrame(
        {
            "age": rng.normal(66, 12, len(stage)).clip(20, 95),
            "sex": pd.Categorical(rng.choice(["Female", "Male"], len(stage))),
            "stage": pd.Categorical(stage, [level for level in sizes if level is not None]),
            "diagnosis_date": dates,
            "diagnosis_year": dates.year,
            "follow_up": np.minimum(death, end),
            "dead": death < end,
            "cause": pd.Categorical(cause, CAUSES),
        }
    )


def analysed(name, patients, facts=None, **given):
    """The complete records' results, as the pipeline would save them."""
    settings = parse(AnalysisSettings, {"by": ["stage"]} | given)
    table = LifeTable.from_frame(flat_life_table(0.02))
    plan = plan_analysis(name, settings, patients, table, name)
    results = analyse(plan, patients, table, seed=1)
    return replace(results, facts=results.facts | {"simulated": True} | (facts or {}))


def edition_of(analyses, **report):
    config = {
        "seed": 1,
        "registry": {"path": ["/home/someone/private/cases.csv"]},
        "life_table": {"path": ["../tables/life.csv"], "by": []},
        "analyses": {own.name: own.settings for own in analyses},
        "report": conform(report, schema_of(ReportSettings)),
    }
    rows = sum(own.facts.get("selected", 0) for own in analyses)
    return {
        "analyses": [own.name for own in analyses],
        "config": config,
        "inputs": {"../private/cases.csv": "ab" * 32, "../tables/life.csv": "cd" * 32},
        "packages": {"stagesurv": "1.0"},
        "registry": {"rows": rows, "notes": [], "life_expectancy": []},
        "skipped": [],
        "simulated": True,
    }


def save_results(folder, analyses, **report):
    """What `compare` reads."""
    for own in analyses:
        own.save(folder / "tables")
    (folder / "edition.json").write_text(json.dumps(edition_of(analyses, **report)))
    return folder


def publish(folder, analyses, **report):
    """Write folder/report, and return its document."""
    edition = edition_of(analyses, **report)
    sites = (own for own in analyses if own.facts.get("gathered") != "entry")
    units = [list(own) for _, own in groupby(sites, lambda a: (a.facts["entry"], a.facts["level"]))]
    chapters = [folder / "chapters" / own[-1].name for own in units]
    for own, chapter in zip(units, chapters, strict=True):
        write_chapter(own, parse(ReportSettings, report), chapter, folder)
    return write_report(edition, analyses, chapters, folder, folder / "report")
