"""The lines of a draft that ask for the annual report, if the file tells sites apart."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from stagesurv.commands.draft_lines import line
from stagesurv.commands.guessing import find_role, plain_name, values_in
from stagesurv.reading.numbers import has_no_value
from stagesurv.reading.table import Column, Table

CANCER_CODE = re.compile(r"\s*(c\s?\d\d|d\s?[0-4]\d)", re.IGNORECASE)
# Causes of death have the same codes.
NOT_A_SITE = re.compile(r"cause|death|dead|\bcod|cod\b|ucd|meta")
CODES = "icd10"
SITE_CODES = re.compile(r"icd|topo|site|loc")
# For each preset: its variables of topography and morphology, and its groups.
OF_PRESETS = {"seer": ("topography", "histology", None), "nordcan": ("topo", "morpho", "nordcan")}


def site_variables(table: Table, left: Sequence[Column]) -> Iterator[tuple[str, Column, str]]:
    """Each variable that `annual_report` can use, with its column and any doubt."""
    coded = [
        own for own in left if not NOT_A_SITE.search(plain_name(own)) and _is_coded(table, own)
    ]
    coded.sort(key=lambda own: ("10" not in own.name, not SITE_CODES.search(plain_name(own))))
    named = find_role(left, "site")[0]
    if (
        named
        and all(named is not own for own in coded[:1])
        and len(np.unique(named.codes[~has_no_value(named)])) > 1
    ):
        yield "site", named, ""
    elif not coded:
        return
    if coded:
        is_sure = len(coded) == 1 and SITE_CODES.search(plain_name(coded[0]))
        yield CODES, coded[0], "" if is_sure else "taken as the tumour's ICD-10 code"
    morphology = find_role(left, "morphology")[0]
    if coded and morphology and "10" not in coded[0].name:
        yield "morphology", morphology, "the sites are taken as ICD-O-3 topography"
    region = find_role(left, "region")[0]
    if region and len(values_in(table, region) or []) > 1:
        yield "region", region, ""


def annual_lines(variables: dict[str, str], times: list[int]) -> Iterator[str]:
    yield "annual_report:   # each site by sex, age, stage, region and period"
    yield from (line(1, key, name) for key, name in variables.items())
    yield line(1, "times", times)
    yield "  # last_year: 2022   # by default, the last year of diagnosis"


def _is_coded(table: Table, column: Column) -> bool:
    rows = np.bincount(column.codes[~has_no_value(column)])
    if np.count_nonzero(rows) < 2 or np.count_nonzero(rows) > 2000:
        return False
    spellings = column.spellings(table.place(column))
    fits = [k for k in np.flatnonzero(rows) if any(map(CANCER_CODE.match, spellings[k]))]
    return bool(rows[fits].sum() > 0.8 * len(column.codes))
