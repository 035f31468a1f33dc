"""The keys under `population` and `mortality`, from which the annual report gets its rates."""

from typing import Annotated, Any

from stagesurv.settings.base import INTERNAL, Names, must
from stagesurv.settings.life_table import TableSettings

# Under `mortality.columns` and `mortality.recode`, this is the cause of death.
SITE = "site"


class CountSettings(TableSettings, frozen=True, kw_only=True):
    """The keys that the two files of counts share."""

    preset: Annotated[str | None, INTERNAL] = None
    # The columns of the file over whose levels the counts are added up.
    sum_over: Names = ()


class PopulationSettings(CountSettings, frozen=True, kw_only=True):
    """The files of the mid-year residents. Their numbers are in `columns.population`."""

    key = "population"
    title = "population file"

    # Each unit in the file is this many people, so it is 1000 for figures in thousands.
    per: Annotated[float, must(exclusiveMinimum=0)] = 1


class MortalitySettings(CountSettings, frozen=True, kw_only=True):
    """The files of deaths by underlying cause, which are in `columns.deaths` and `columns.site`."""

    key = "mortality"
    title = "mortality file"

    # The deaths to count for each cell that has no number. Without it, such a cell stops the run.
    suppressed: Annotated[float, must(minimum=0)] | None = None


def problems_between_keys(user_keys: dict[str, Any]) -> list[str]:
    """Return what `population` and `mortality` lack among the other top-level keys of a config."""
    if "mortality" in user_keys and "population" not in user_keys:
        return ["mortality: its rates need the residents. Add `population`, or remove `mortality`."]
    if "population" in user_keys and "annual_report" not in user_keys:
        return [
            "population: only the annual report gives rates. Add `annual_report` with the variable "
            "of sites, as in annual_report: {site: icd10}, or remove `population`."
        ]
    return []
