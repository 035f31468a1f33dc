"""What one run is about: its config, its inputs' checksums, the code, and where results go."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from stagesurv import paths
from stagesurv.analysis.plan import settings_for_cohorts
from stagesurv.errors import InputError, problems_at
from stagesurv.messages import Finding
from stagesurv.pipeline.folder import Folder
from stagesurv.pipeline.report_files import text_and_map_digests
from stagesurv.pipeline.store import as_if_stored, file_digest, key_of, read_record
from stagesurv.pipeline.versions import code_versions, package_versions
from stagesurv.reading.inputs import dictionary_beside, find_files, input_files
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.annual import ANNUAL_REPORT
from stagesurv.settings.base import Record
from stagesurv.settings.config import Config, Simulation
from stagesurv.settings.life_table import LifeTableSettings, TableSettings
from stagesurv.settings.population import MortalitySettings, PopulationSettings
from stagesurv.settings.references import references_of
from stagesurv.settings.registry import Registry
from stagesurv.settings.schema import parse
from stagesurv.settings.yaml_text import (
    encoding_warnings,
    merge_configs,
    read_merged,
    read_yaml,
    with_written_spelling,
)

# The keys that Snakemake's config may have besides those of stagesurv's.
WORKFLOW_KEYS = ("results", "target", "frozen_run", "folder")


class Sources(Record, frozen=True, kw_only=True):
    """All that reading the case files and the life table depends on."""

    registry: Registry
    life_table: LifeTableSettings
    simulate: Simulation | None
    # Each input file's path, as the config gives it, and its SHA-256.
    digests: dict[str, str]
    # A digest of the code that reads them.
    code: str


class CountSources(Record, frozen=True, kw_only=True):
    """All that reading the population and the deaths depends on, besides the cases.

    It is apart from `Sources`, so that a change to it reruns no analysis of survival.
    """

    population: PopulationSettings
    mortality: MortalitySettings | None
    # The annual report's settings that say which tumours the two files must match.
    entry: AnalysisSettings
    simulate: Simulation | None
    # Each file's path, as the config gives it, and its SHA-256.
    digests: dict[str, str]


class Run(Record, frozen=True, kw_only=True):
    """All that is known of a run before any data are read. Make one with `open_run`."""

    config: Config
    # The folder from which the config's paths start, and the results folder.
    config_folder: str
    results: str
    sources: Sources
    # The version of each library.
    packages: dict[str, str]
    # Digests of the code for "computing", "reading" and "reporting".
    code: dict[str, str]
    # Checksums of the files that only the report reads, such as the logo and the registry's text.
    report_files: dict[str, str]
    # The warnings about the config files. The plan has those about the data.
    warnings: list[Finding] = []
    # As `sources.digests`, for reference life tables. They are read when the plan is made.
    reference_files: dict[str, str] = {}
    # This is given if the config has the key `population`.
    count_sources: CountSources | None = None

    @property
    def inputs(self) -> dict[str, str]:
        """The checksum of each file of data, by its path from the config's folder."""
        count_files = self.count_sources.digests if self.count_sources else {}
        return self.sources.digests | self.reference_files | count_files

    @property
    def folder(self) -> Folder:
        """The results folder."""
        return Folder(self.results, self.config.execution.share_with_group)

    @property
    def selections(self) -> dict[str, AnalysisSettings]:
        """For each entry of the config, only the settings that choose its patients."""
        entries = self.config.analyses
        return {entry: settings_for_cohorts(settings) for entry, settings in entries.items()}

    @property
    def seed_for_removing_values(self) -> int:
        """The config's seed if an entry removes values on purpose (its key `remove`), and else 0.

        Only then do the cohorts depend on the seed.
        """
        if any(settings.remove for settings in self.config.analyses.values()):
            return self.config.seed
        return 0

    @property
    def cohorts_key(self) -> str:
        """A checksum of all that the cohorts depend on."""
        return key_of(self.sources, self.selections, self.seed_for_removing_values)

    @property
    def counts_key(self) -> str:
        """A checksum of all that the checked population and deaths depend on."""
        return key_of(self.sources, self.count_sources)

    @property
    def plan_key(self) -> str:
        """A checksum of all that the plan depends on."""
        config = self.config
        merge_age_groups_below = config.report.publication.merge_age_groups_below
        return key_of(
            self.counts_key, config.analyses, config.seed, merge_age_groups_below, self.inputs
        )


def open_run(files: Sequence[Path], results: Path, user_keys: Any = None) -> Run:
    """Check the config `files`, take checksums of their inputs, and return the run.

    `user_keys` is the files' merged content, if the caller has read it and changed it since.
    """
    base = _base_folder(files).absolute()
    if user_keys is None:
        user_keys = read_merged(files)
    file_names = " and ".join(file.name for file in files) or "config"
    with problems_at(f"{file_names}: "):
        config = as_if_stored(parse(Config, user_keys))
    packages = package_versions()
    code_digests = code_versions(packages)
    sources = Sources(
        registry=config.registry,
        life_table=config.life_table,
        simulate=config.simulate,
        digests={} if config.simulate else input_digests(config.registry, config.life_table, base),
        code=code_digests["reading"],
    )
    reference_digests = _table_digests(references_of(config), base)
    count_sources = _count_sources(config, base)
    count_files = count_sources.digests if count_sources else {}
    data_files = [base / name for name in sources.digests | reference_digests | count_files]
    # This raises an error if the run would overwrite one of these files.
    Folder(str(results)).check([*files, *data_files])
    return Run(
        config=config,
        config_folder=str(base),
        results=str(results),
        sources=sources,
        packages=packages,
        code=code_digests,
        report_files=_report_files(config, base, results.resolve()),
        warnings=encoding_warnings(files),
        reference_files=reference_digests,
        count_sources=count_sources,
    )


def run_of_workflow(config: dict[str, Any], files: Sequence[str | Path]) -> Run:
    """Return the run for Snakemake's merged config, and the files that it came from.

    With neither a config file nor the key `registry`, the demonstration's config is used.
    """
    # The `stagesurv` command has opened the run already, and passes the file that holds it.
    if "frozen_run" in config:
        return read_record(Path(config["frozen_run"]), Run)
    user_keys = {key: value for key, value in config.items() if key not in WORKFLOW_KEYS}
    config_files = [Path(file) for file in files]
    if not config_files and "registry" not in user_keys:
        config_files = [paths.DEMONSTRATION]
        user_keys = merge_configs(read_yaml(paths.DEMONSTRATION), user_keys)
    results = Path(os.path.normpath(str(config.get("results", "results"))))
    return open_run(
        config_files, results, with_written_spelling(user_keys, read_merged(config_files))
    )


def input_digests(registry: Registry, life_table: LifeTableSettings, base: Path) -> dict[str, str]:
    """Return the checksum of each case file and life table file, by its path from `base`."""
    files = input_files(registry, life_table, base)
    return {paths.path_from(base, path): _readable_digest(path, "the config") for path in files}


def _count_sources(config: Config, base: Path) -> CountSources | None:
    """Return what the population and the deaths are read from, if the config has a population."""
    if not (config.population and config.annual_report):
        return None
    count_sources = CountSources(
        population=config.population,
        mortality=config.mortality,
        entry=settings_for_cohorts(config.analyses[ANNUAL_REPORT]),
        simulate=config.simulate,
        digests={} if config.simulate else count_digests(config.population, config.mortality, base),
    )
    # The Snakefile reads the run from a file, and must get the same checksums as the command.
    return as_if_stored(count_sources)


def count_digests(
    population: PopulationSettings, mortality: MortalitySettings | None, base: Path
) -> dict[str, str]:
    """Return the checksum of each file of residents or deaths, by its path from `base`."""
    tables = [(f"{table.key}.path", table) for table in (population, mortality) if table]
    return _table_digests(tables, base)


def _table_digests(tables: Iterable[tuple[str, TableSettings]], base: Path) -> dict[str, str]:
    """Return the checksum of each table's files, by their paths from `base`.

    Each table comes with the key of the config that an error names.
    """
    digests = {}
    for key, settings in tables:
        for file in find_files(settings.path, base, key):
            # A SEER*Stat export may have a dictionary file beside it, which is an input too.
            for path in filter(None, (file, dictionary_beside(file))):
                digests[paths.path_from(base, path)] = _readable_digest(path, key)
    return digests


def _base_folder(files: Sequence[Path]) -> Path:
    """Return the folder that the config's paths start from.

    With several config files, it is the folder of the last file that gives `registry.path`. If none
    does, it is the working directory.
    """
    if len(files) == 1:
        return files[0].parent
    for file in reversed(files):
        user_keys = read_yaml(file)
        if isinstance(user_keys, dict) and "path" in (user_keys.get("registry") or {}):
            return file.parent
    return Path()


def _readable_digest(path: Path, key: str) -> str:
    """Return a file's checksum. If it cannot be read, the error points to this config key."""
    try:
        return file_digest(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check its permissions, and {key}."
        ) from None


def _report_files(config: Config, base: Path, results: Path) -> dict[str, str]:
    """Return the checksums of the files that only the report reads, by their keys in `report`.

    `base` is the folder from which the config's paths start, and `results` is this run's folder.
    """
    report = config.report
    digests = text_and_map_digests(config, base)
    if report.logo:
        digests["logo"] = _readable_digest(base / report.logo, "report.logo")
    if report.catalogue:
        digests["catalogue"] = _readable_digest(base / report.catalogue, "report.catalogue")
    if report.language != "en" or report.catalogue:
        from stagesurv.reporting.language import language_of

        # The translation is loaded only so that a fault in it stops the run now, and not after the
        # analyses.
        language_of(report, base)
    if report.compare_with:
        last_edition = (base / report.compare_with).resolve()
        if last_edition == results:
            raise InputError(
                f"report.compare_with: {report.compare_with!r} is this run's own results "
                "folder. Give the last edition's folder, and run with another --results."
            )
        files = [last_edition / "edition.json", *sorted(last_edition.glob("tables/*.csv"))]
        digests["compare_with"] = key_of(
            [_readable_digest(file, "report.compare_with") for file in files]
        )
    return digests
