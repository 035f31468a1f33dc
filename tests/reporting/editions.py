"""Editions made in this process from a frame of patients: far quicker than a whole run."""

import json
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from unittest import mock

import msgspec
import numpy as np
import pandas as pd
import pypdf

from stagesurv.analysis.analysis_planning import plan_analysis
from stagesurv.analysis.in_memory import run_analysis
from stagesurv.columns import CAUSES
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.metadata import Scope
from stagesurv.reporting.chapter import write_chapter
from stagesurv.reporting.document import Bullets, Table, walk
from stagesurv.reporting.formats.pdf import write_pdf
from stagesurv.reporting.report import write_report
from stagesurv.reporting.site_rates import with_rates
from stagesurv.results import Results
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import as_written
from stagesurv.settings.report import ReportSettings
from stagesurv.settings.schema import conform, parse, schema_of
from tests.cohorts import flat_life_table


def made_up_patients(sizes, seed=1):
    """Return so many patients of each stage, or of None for missing. Later stages fare worse."""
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


def as_results(results):
    """Return `Results`, also for the plain tables that tests.annual.nations gives."""
    return results if isinstance(results, Results) else Results.from_saved(results)


def analysed(name, patients, metadata=None, rate=0.02, **settings):
    """Return the complete records' results, by stage unless the settings say otherwise.

    `metadata` has the fields of the results' metadata that are to be changed. `rate` is the life
    table's death rate at every age.
    """
    parsed = parse(AnalysisSettings, {"by": ["stage"]} | settings)
    life_table = LifeTable.from_frame(flat_life_table(rate))
    plan = plan_analysis(name, parsed, patients, life_table, name)
    results = run_analysis(plan, patients, life_table, seed=1)
    return replace(results, metadata=results.metadata.but(simulated=True, **metadata or {}))


def edition_of(analyses, warnings=(), **report):
    """Return what edition.json would hold for these results, warnings and report settings."""
    analyses = list(map(as_results, analyses))
    config = {
        "seed": 1,
        "registry": {"path": ["/home/someone/private/cases.csv"]},
        "life_table": {"path": ["../tables/life.csv"], "by": []},
        "analyses": {results.name: as_written(results.settings) for results in analyses},
        "report": conform(report, schema_of(ReportSettings)),
    }
    registry = {
        "rows": sum(results.metadata.flow.selected for results in analyses),
        "notes": [],
        "life_expectancy": [],
        "warnings": msgspec.to_builtins(warnings),
    }
    return {
        "analyses": [results.name for results in analyses],
        "config": config,
        "inputs": {"../private/cases.csv": "ab" * 32, "../tables/life.csv": "cd" * 32},
        "packages": {"stagesurv": "1.0"},
        "registry": registry,
        "skipped": [],
        "simulated": True,
    }


def save_results(folder, analyses, **report):
    """Write the part of a results folder that `compare` reads, and return the folder."""
    for results in analyses:
        results.save(folder / "tables")
    (folder / "edition.json").write_text(json.dumps(edition_of(analyses, **report)))
    return folder


def publish(folder, analyses, warnings=(), **report):
    """Write folder/report, and return its document."""
    analyses = list(map(as_results, analyses))
    with_chapters = (results for results in analyses if results.metadata.scope is not Scope.ENTRY)
    entry_tables = {
        results.name: results.tables
        for results in analyses
        if results.metadata.scope is Scope.ENTRY
    }
    chapters = []
    for _key, run in groupby(with_chapters, attrgetter("metadata.entry", "metadata.level")):
        periods = [
            with_rates(results, entry_tables.get(results.metadata.entry, {})) for results in run
        ]
        chapters.append(folder / "chapters" / periods[-1].name)
        write_chapter(periods, parse(ReportSettings, report), chapters[-1], folder)
    edition = edition_of(analyses, warnings, **report)
    return write_report(edition, analyses, chapters, folder, folder / "report")


def publish_only(formats, folder, analyses, **report):
    """Publish as `publish` does, but spare the time of the formats that a test does not read.

    `formats` has "pdf" for report.pdf, or "web", which brings rates.csv.
    """
    module = "stagesurv.reporting.report"

    def write_main_pdf(document, path, paper):
        if "pdf" in formats and path.name == "report.pdf":
            write_pdf(document, path, paper)

    unread = ["write_word", "write_workbook", "_write_estimates"]
    if "web" not in formats:
        unread += ["write_web", "write_rates_csv"]
    with (
        mock.patch.multiple(
            module, write_pdf=write_main_pdf, **dict.fromkeys(unread, mock.DEFAULT)
        ),
        # Only Word has the figures as PNG.
        mock.patch("stagesurv.reporting.figures.chart.as_png", return_value=b""),
    ):
        return publish(folder, analyses, **report)


def section(document, title):
    """Return the section with this title, among those at the top of a document."""
    return next(section for section in document.sections if section.title == title)


def of_kind(part, kind):
    """Return all the blocks of one kind within a section."""
    return [block for block in walk([part]) if isinstance(block, kind)]


def table_cells(part, title):
    """Return the cells by row and column of the first table whose title begins like this."""
    table = next(table for table in of_kind(part, Table) if table.title.startswith(title))
    return {
        row.cells[0].text: dict(zip(table.columns, row.cells, strict=False)) for row in table.rows
    }


def footnote_texts(cell):
    return [footnote.text for footnote in cell.footnotes]


def bullet_text(part):
    """Return the text of all the bullets within a section."""
    return " ".join(item for bullets in of_kind(part, Bullets) for item in bullets.items)


def first_pages(folder):
    """Return the page on which each section of report.pdf starts."""
    reader = pypdf.PdfReader(folder / "report.pdf")
    entries = (entry for entry in reader.outline if "/Title" in entry)
    return [reader.get_destination_page_number(entry) for entry in entries]


def most_pages(folder):
    """Return the number of pages in the longest section of report.pdf."""
    return max(np.diff(first_pages(folder)))


def pages_of_sites(folder):
    """Return the number of pages between the summary and the section on data quality."""
    _summary, first_site, *_other_sites, data_quality, _methods = first_pages(folder)
    return data_quality - first_site
