"""What the registry's text and its map share: finding their files, and matching names in them.

The Snakefile imports this module, so it must not import pandas.
"""

import re
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path

from stagesurv import paths
from stagesurv.errors import InputError, listed, suggest
from stagesurv.reading.codes import normalised
from stagesurv.settings.report import Label, ReportSettings

# For each name that the results use, the other ways in which a user may write it.
Spellings = Mapping[str, Collection[str]]


def located(path: str, config_folder: Path, simulated: bool) -> Path:
    """Return the file or folder that a path in the config means.

    A copy of the demonstration's config runs anywhere, so with `simulated` data the demonstration's
    file serves if there is none beside the config.
    """
    of_demonstration = paths.DEMONSTRATION.parent / path
    if simulated and not (config_folder / path).exists() and of_demonstration.exists():
        return of_demonstration
    return config_folder / path


def labels_of(report: ReportSettings, variable: str, level: str) -> list[str]:
    """Return the label that the config gives to a level, or nothing if it gives none."""
    labels = report.labels.get(variable, Label()).levels or {}
    return [labels[level]] if level in labels else []


def names_matching(written: str, spellings: Spellings) -> list[str]:
    """Return the names that a user's word may mean.

    A name is preferred to another's label, and a close spelling to a loose one.
    """
    for key_of in (str, normalised, _loose_key):
        key = key_of(written)
        matches = [name for name in spellings if key_of(name) == key] or [
            name for name, others in spellings.items() if key in map(key_of, others)
        ]
        if key and matches:
            return matches
    return []


def name_meant(written: str, spellings: Spellings, what: str) -> str:
    """Return the one name that a user's word means, or raise an InputError with the choices.

    `what` says what the names are of, such as "site".
    """
    matches = names_matching(written, spellings)
    if len(matches) > 1:
        raise InputError(f"the {what} {written!r} may mean {listed(matches)}. Write one of them.")
    if not matches:
        raise InputError(f"there is no {what} {written!r}. {choices_for(written, spellings)}")
    return matches[0]


def choices_for(written: str, choices: Collection[str]) -> str:
    """Return sentences with the choice that is most like a wrong word, and with all the choices."""
    # Nothing is like an empty word, so `suggest` lists the choices for it.
    return " ".join(dict.fromkeys([suggest(written, choices), suggest("", choices)]))


def _loose_key(name: str) -> str:
    """Return a name without capitals, accents, spaces and punctuation.

    The signs that tell levels apart, as in 75+ and <45, are kept, and so is a gap between digits.
    """
    letters = unicodedata.normalize("NFKD", name.casefold())
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spaced = re.sub(r"[^\w+<>]+|_", " ", unaccented)
    return re.sub(r"(?<!\d) | (?!\d)", "", spaced)
