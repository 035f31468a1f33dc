"""The names by which the registry's files and placeholders may call a site."""

from collections.abc import Collection, Iterable, Sequence

from stagesurv.errors import InputError, Problems, problems_at
from stagesurv.metadata import Metadata
from stagesurv.reporting.language import _
from stagesurv.reporting.registry_text.folder import PLACES, TextFile
from stagesurv.reporting.user_files import (
    Spellings,
    choices_for,
    labels_of,
    name_meant,
    names_matching,
)
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.report import ReportSettings


def site_of(
    settings: AnalysisSettings, metadata: Metadata, site_variables: Collection[str]
) -> tuple[str, str]:
    """Return the variable and level of an analysis's site, from `for_each` or from `select`.

    `select` defines a site if it keeps exactly one level of one of the `site_variables`. If the
    analysis is not about one site, the variable and the level are both "".
    """
    if metadata.level is not None:
        return settings.for_each_variable or "", metadata.level
    for variable, selected_levels in settings.select.items():
        levels = selected_levels if isinstance(selected_levels, tuple | list) else [selected_levels]
        if variable in site_variables and len(levels) == 1 and isinstance(levels[0], str | int):
            return variable, str(levels[0])
    return "", ""


def site_spellings(
    analyses: Sequence[tuple[AnalysisSettings, Metadata]],
    sites_with_rates: Iterable[str],
    report: ReportSettings,
) -> Spellings:
    """Return each site's name, with its label and its translation into the current language.

    An entry that is not about one site counts as a site, under its name and its title. Some of the
    `sites_with_rates` may be in no analysis of survival.
    """
    site_variables = {settings.for_each_variable or "site" for settings, _metadata in analyses}
    spellings: dict[str, set[str]] = {}
    for settings, metadata in analyses:
        variable, level = site_of(settings, metadata, site_variables)
        other_names = spellings.setdefault(level or metadata.entry, set())
        if level:
            other_names.update([_(level), *labels_of(report, variable, level)])
        if metadata.level is None:
            other_names.update([metadata.entry, settings.title or metadata.entry])
    annual_reports = [settings for settings, _metadata in analyses if settings.is_annual_report]
    for level in sites_with_rates:
        variable = annual_reports[0].for_each_variable or ""
        spellings.setdefault(level, {_(level), *labels_of(report, variable, level)})
    return spellings


def files_by_site(
    files: Iterable[TextFile], spellings: Spellings
) -> dict[str | None, list[TextFile]]:
    """Return the file of each site. Those of the PLACES are under None.

    A file that belongs nowhere is an error, and so are two files for one place or site.
    """
    by_site: dict[str | None, list[TextFile]] = {}
    problems = Problems()
    for file in files:
        with problems.collected(), problems_at(f"{file.name}: "):
            same_site = by_site.setdefault(_site_of_file(file, spellings), [])
            for other_file in same_site:
                if other_file.place == file.place:
                    raise InputError(f"is for the same place as {other_file.name}. Join the two.")
            same_site.append(file)
    problems.raise_any()
    return by_site


def _site_of_file(file: TextFile, spellings: Spellings) -> str | None:
    """Return the site that a file is named for, or None if it is named for one of the PLACES."""
    if file.place:
        return None
    if not names_matching(file.stem, spellings):
        choices = choices_for(file.stem, [*PLACES, *spellings])
        raise InputError(f"is named for no part of the report, and for no site. {choices}")
    return name_meant(file.stem, spellings, "site")
