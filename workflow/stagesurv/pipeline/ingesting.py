"""Get a run's patients and population: from the user's files, or from what a run has stored."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec
import pandas as pd

from stagesurv.analysis.cohorts import CohortIndex, Cohorts
from stagesurv.cohort.selection import Ingested
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.errors import InputError
from stagesurv.pipeline.folder import INDEX, RATES
from stagesurv.pipeline.parquet import Stored, frame_part, parquet_bytes
from stagesurv.pipeline.run import CountSources, Sources, count_digests, input_digests
from stagesurv.pipeline.store import read_record
from stagesurv.population.counts import YearbookCounts

FILE_CHANGED = "An input file changed while it was being read. Run the command again."


def read_inputs(sources: Sources, base: Path) -> Ingested:
    """Read the case files and the life table, or simulate them. `base` is the config's folder."""
    # Only this step should pay for importing the readers, and only a simulation for the studies.
    from stagesurv.cohort.registry import ingest

    registry, life_table = sources.registry, sources.life_table
    if sources.simulate:
        from stagesurv.studies.populations import write_simulated

        with tempfile.TemporaryDirectory() as folder:
            write_simulated(sources.simulate, Path(folder))
            registry = registry.but(path=("cases.csv",))
            return ingest(registry, life_table.but(path="life_table.csv"), Path(folder))
    ingested = ingest(registry, life_table, base)
    # The checksums were first taken when the run was opened.
    if input_digests(registry, life_table, base) != sources.digests:
        raise InputError(FILE_CHANGED)
    return ingested


def stored_inputs(cases_path: str | Path, life_table_path: str | Path) -> Ingested:
    """Return the cases and the life table as the rule `ingest` has stored them."""
    cases = Stored(cases_path)
    summary = msgspec.convert(cases.about[""], IngestionSummary)
    return Ingested(cases.frame(), Stored(life_table_path).frame(), pd.DataFrame(), summary)


def read_counts(
    sources: CountSources | None, base: Path, ingested: Ingested
) -> YearbookCounts | None:
    """Read or simulate the population and the deaths, if the config has them, and check them.

    `base` is the config's folder, and `ingested` has the cases that they must match.
    """
    if not sources:
        return None
    from stagesurv.population.cases import cases_of_report
    from stagesurv.population.reading import load_counts

    cases = cases_of_report(ingested, sources.entry)
    population, mortality = sources.population, sources.mortality
    if sources.simulate:
        from stagesurv.studies.populations import DEATHS, POPULATION, write_simulated

        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            names = [POPULATION, DEATHS] if mortality else [POPULATION]
            write_simulated(sources.simulate, folder, names)
            deaths = (mortality.but(path=DEATHS), folder) if mortality else None
            return load_counts(cases, (population.but(path=POPULATION), folder), deaths)
    counts = load_counts(cases, (population, base), (mortality, base) if mortality else None)
    if count_digests(population, mortality, base) != sources.digests:
        raise InputError(FILE_CHANGED)
    return counts


def counts_bytes(counts: YearbookCounts) -> bytearray:
    """Return the content of the working file that holds the population and the deaths."""
    tables = [table for table in (counts.population, counts.deaths) if table is not None]
    # A working file has one set of columns, so the deaths are stored below the population.
    shapes = [(len(table), list(table)) for table in tables]
    about = {"shapes": shapes, "has_deaths_of_others": counts.has_deaths_of_others}
    return parquet_bytes([frame_part(pd.concat(tables, ignore_index=True), about=about)])


def stored_counts(path: str | Path) -> YearbookCounts:
    """Return the tables that `counts_bytes` gave. Their notes and warnings are in the plan."""
    stored = Stored(path)
    frame = stored.frame()
    about = stored.about[""]
    (length, columns), *shape_of_deaths = about["shapes"]
    deaths = None
    if shape_of_deaths:
        deaths = frame.iloc[length:][shape_of_deaths[0][1]].reset_index(drop=True)
    population = frame.iloc[:length][columns]
    return YearbookCounts(population, deaths, has_deaths_of_others=about["has_deaths_of_others"])


def stored_cohorts(folder: Path) -> Cohorts:
    """Return the cohorts that a run has stored in this folder.

    The folder has the list of the cohorts (INDEX), the life table (RATES), and a file of patients
    for each cohort.
    """
    index = read_record(folder / INDEX, CohortIndex)
    return Cohorts(index, Stored(folder / RATES).frame(), _StoredPatients(folder, index))


class _StoredPatients(Mapping[str, pd.DataFrame]):
    """Each unit's patients. They are read when asked for, so that only one cohort is in memory."""

    def __init__(self, folder: Path, index: CohortIndex) -> None:
        self.folder = folder
        self.units = index.units

    def __getitem__(self, unit: str) -> pd.DataFrame:
        return Stored(self.folder / f"{unit}.parquet").frame()

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __len__(self) -> int:
        return len(self.units)
