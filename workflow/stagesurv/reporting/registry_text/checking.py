"""All that can be checked of the registry's text before anything is estimated."""

import re
from collections.abc import Callable, Sequence

from stagesurv.analysis.plan import Plan
from stagesurv.errors import InputError, Problems, listed
from stagesurv.messages import Finding
from stagesurv.messages.report_files import TEXT_NOT_UTF8
from stagesurv.reporting.document import Cell
from stagesurv.reporting.registry_text.folder import TextFile
from stagesurv.reporting.registry_text.markdown import section_of
from stagesurv.reporting.registry_text.placeholders import (
    ANNUAL_CHANGE,
    INCIDENCE,
    MORTALITY,
    Placeholder,
)
from stagesurv.reporting.registry_text.sites import files_by_site, site_spellings
from stagesurv.reporting.user_files import name_meant
from stagesurv.settings.config import Config

ACCENTED_WORD = re.compile(r"\w*[^\W\x00-\x7f]\w*")


def check_syntax(files: Sequence[TextFile]) -> None:
    """Raise an InputError for the mistakes that show without the data."""
    _check_each_placeholder(files, lambda placeholder: None)


def check_against_plan(files: Sequence[TextFile], config: Config, plan: Plan) -> list[Finding]:
    """Raise an InputError for a site, key or measure that the run lacks. Return any warnings."""
    analyses = [(analysis.settings, analysis.metadata) for analysis in plan.analyses.values()]
    entries = plan.multi_site_entries.values()
    sites_with_rates = [site.name for entry in entries for site in entry.rate_sites.values()]
    spellings = site_spellings(analyses, sites_with_rates, config.report)
    variables: list[str] = []
    for settings in config.analyses.values():
        variables += [*settings.by, *filter(None, settings.group_columns.values())]
        variables += settings.group_columns if settings.is_multi_site else []

    def check_placeholder(placeholder: Placeholder) -> None:
        placeholder.check_keys(dict.fromkeys(variables))
        keys = placeholder.keys
        if "site" in keys:
            name_meant(keys["site"], spellings, "site")
        if "analysis" in keys:
            name_meant(keys["analysis"], dict.fromkeys(config.analyses, ()), "analysis")
        measure = placeholder.measure
        is_of_rate = measure in (INCIDENCE, MORTALITY, ANNUAL_CHANGE) or "of" in keys
        if is_of_rate and not config.population:
            raise InputError("a rate needs the config's key `population`. Add it.")
        if MORTALITY in (measure, keys.get("of")) and not config.mortality:
            raise InputError("mortality needs the config's key `mortality`. Add it.")

    problems = Problems()
    with problems.collected():
        files_by_site(files, spellings)
    with problems.collected():
        _check_each_placeholder(files, check_placeholder)
    problems.raise_any()

    warnings = []
    for file in files:
        if file.is_encoding_guessed and (words := ACCENTED_WORD.findall(file.text)):
            detail = f"It was read as having {listed(words[:3])}."
            warnings.append(Finding(file.name, TEXT_NOT_UTF8(), detail))
    return warnings


def _check_each_placeholder(
    files: Sequence[TextFile], check: Callable[[Placeholder], None]
) -> None:
    """Read the files as the report will, but only check their placeholders."""

    def cell_of(placeholder: Placeholder) -> Cell:
        check(placeholder)
        return Cell(placeholder.measure)

    problems = Problems()
    for file in files:
        with problems.collected():
            section_of(file, file.stem, file.stem, cell_of)
    problems.raise_any()
