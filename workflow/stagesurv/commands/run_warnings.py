"""All the warnings of a run, and how the terminal lists them or, with --strict, refuses them.

Most warnings come from the config and the plan. Two more are found here, because they are about
the files that a run writes: labels that no font can draw, and labels that look like formulas.
"""

import json
import re
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

from stagesurv.analysis.plan import Plan
from stagesurv.commands.terminal import WIDTH, count_with_noun, printable, shortened, wrapped_lines
from stagesurv.errors import InputError, listed
from stagesurv.messages import Finding, Message, merge_alike
from stagesurv.messages.commands import LABELS_LOOK_LIKE_FORMULAS, NO_FONT_FOR_LABELS
from stagesurv.messages.message import PLACEHOLDER
from stagesurv.pipeline.report_files import check_text_and_map
from stagesurv.pipeline.run import Run
from stagesurv.reporting.language import language_of
from stagesurv.reporting.registry_text.folder import read_folder
from stagesurv.reporting.user_files import located
from stagesurv.settings.base import as_written

# Many analyses may each have a warning with the same hint. Only this many of those are shown.
MAX_WITH_SAME_HINT = 3
# In a list with one line for each warning, a place is cut to this many characters.
LONGEST_PLACE = 40
# The bundled fonts have every character up to this one.
LAST_LATIN_CHARACTER = "\u024f"
# A spreadsheet runs a cell that begins like this, unless it is a number with its sign.
FORMULA = re.compile(r"\s*[=+\-@].", re.DOTALL)
SIGNED_NUMBER = re.compile(r"\s*[+-]\d*\.?\d+\s*")


def warnings_of_run(run: Run, plan: Plan) -> list[Finding]:
    """Return the warnings about the config, the files, the analyses, the labels and the map.

    It raises an InputError if the registry's text or its map does not fit the plan.
    """
    return [
        *run.warnings,
        *plan.warnings,
        *formula_warnings(plan),
        *font_warnings(run, plan),
        *check_text_and_map(run.config, Path(run.config_folder), plan),
    ]


def refuse_any_warning(warnings: Sequence[Finding]) -> None:
    """Raise an InputError that lists the warnings, if there are any. This is what --strict does."""
    if warnings:
        refusal = "--strict allows no warning. Settle them, or leave --strict out."
        raise InputError("\n".join([refusal, *warning_lines(warnings)]))


def warning_lines(warnings: Sequence[Finding]) -> list[str]:
    """Return the lines that list the warnings, under their number.

    Warnings that differ only in their place are merged. Those with the same hint stand together,
    and only the first few of them are shown.
    """
    distinct_warnings = merge_alike(warnings)
    if not distinct_warnings:
        return []
    by_hint: dict[Hashable, list[Finding]] = {}
    for warning in distinct_warnings:
        by_hint.setdefault(_hint_key(warning.message), []).append(warning)
    lines = [f"{count_with_noun(len(distinct_warnings), 'warning')}:"]
    for same_hint_warnings in by_hint.values():
        for warning in same_hint_warnings[:MAX_WITH_SAME_HINT]:
            lines += wrapped_lines("- ", str(warning))
        omitted_count = len(same_hint_warnings) - MAX_WITH_SAME_HINT
        if omitted_count > 0:
            lines.append(
                f"  ... and {omitted_count:,} more with the same hint; the report lists all."
            )
    return lines


def warning_lines_within(warnings: Sequence[Finding], most_lines: int) -> list[str]:
    """Return the warnings in full if they fit in `most_lines`, or else a line for each of a few."""
    full_lines = warning_lines(warnings)
    if len(full_lines) <= max(most_lines, 0):
        return full_lines
    distinct_warnings = merge_alike(warnings)
    shown_warnings = distinct_warnings[: max(most_lines - 1, 1)]
    heading = count_with_noun(len(distinct_warnings), "warning")
    if len(shown_warnings) < len(distinct_warnings):
        heading += f", the first {len(shown_warnings)} here"
    lines = [f"{heading}. `stagesurv check` has them with their hints:"]
    for warning in shown_warnings:
        place = shortened(str(warning.place), LONGEST_PLACE)
        lines.append(shortened(printable(f"- {place}: {warning.message}"), WIDTH))
    return lines


def _hint_key(message: Message) -> Hashable:
    """Return what two messages share if they give the same hint: its template and its values."""
    template = message.type.hint
    return template, tuple(map(message.parameter, PLACEHOLDER.findall(template)))


def font_warnings(run: Run, plan: Plan) -> list[Finding]:
    """Warn if the report has text that it could draw only as empty boxes."""
    report = run.config.report
    # The user's texts are in the report's settings, the variables' levels, the analyses' titles and
    # sites, the registry's text, and any catalogue of translations.
    texts = [as_written(report), plan.summary.levels]
    for analysis in plan.analyses.values():
        texts += [analysis.settings.title, analysis.metadata.level, analysis.metadata.levels]
    if report.text:
        folder = located(report.text, Path(run.config_folder), bool(run.config.simulate))
        texts += [file.text for file in read_folder(folder)]
    if report.catalogue:
        texts.append(list(language_of(report, Path(run.config_folder)).messages.values()))
    # JSON serves only to put all the nested texts into one string.
    all_text = json.dumps(texts, ensure_ascii=False)
    if max(all_text) <= LAST_LATIN_CHARACTER:
        return []
    # Most runs do not get this far, and so need not load the libraries that know fonts.
    from stagesurv.reporting.figures.fonts import undrawable

    characters = sorted(undrawable(all_text))
    if not characters:
        return []
    return [Finding("report.labels", NO_FONT_FOR_LABELS(), f"They are {listed(characters)}.")]


def formula_warnings(plan: Plan) -> list[Finding]:
    """Warn of each variable with labels that a spreadsheet would run as formulas.

    The tables keep such labels as they are, so that programs can match them.
    """
    labels_by_place: dict[str, list[str]] = {}
    for variable, levels in _levels_in_tables(plan):
        place = "registry.columns.sex" if variable == "sex" else f"registry.variables.{variable}"
        labels_by_place.setdefault(place, []).extend([variable, *levels])
    warnings = []
    for place, labels in sorted(labels_by_place.items()):
        formulas = [label for label in dict.fromkeys(labels) if _looks_like_formula(label)]
        if formulas:
            detail = f"They are {listed(formulas)}."
            warnings.append(Finding(place, LABELS_LOOK_LIKE_FORMULAS(), detail))
    return warnings


def _looks_like_formula(label: str) -> bool:
    return bool(FORMULA.match(label)) and not SIGNED_NUMBER.fullmatch(label)


def _levels_in_tables(plan: Plan) -> Iterator[tuple[str, list[str]]]:
    """Yield each variable that reaches results/tables, with its levels. It may come many times."""
    for unit in plan.units.values():
        for analysis in unit.analyses:
            yield from analysis.metadata.levels.items()
        # The diagnostics describe whatever the imputation used.
        for imputation_model in unit.specifications.values():
            model_variables = set(imputation_model.variables).union(
                *imputation_model.predictors.values()
            )
            for variable in model_variables & plan.summary.levels.keys():
                yield variable, plan.summary.levels[variable]
    for entry in plan.multi_site_entries.values():
        # The tables of a multi-site entry name its sites, and the codes that are in no site group.
        if site_variable := entry.settings.for_each_variable:
            sites = [plan.units[name].analyses[0].metadata.level for name in entry.units]
            yield site_variable, [*filter(None, sites), *entry.ungrouped]
