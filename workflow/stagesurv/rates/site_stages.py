"""The stage of every tumour of a site, as recorded and in each imputation.

The site's imputations cover the patients of the survival analysis. Incidence counts other tumours
too. Those keep a recorded stage. If they have none, each imputation draws one from the tumours that
are most like them, by the Bayesian bootstrap (Rubin 1981), so that the uncertainty is carried.

A tumour that was first known at death is not missing its stage at random. It is at best like the
tumours of those who died soon, and at worst of the most advanced stage. The share of such tumours
that get that stage outright runs evenly from 0 to 1 over the imputations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.imputation import MIN_IMPUTATIONS
from stagesurv.rates.records import Years
from stagesurv.reading.stages import Stage, stages_of

# The level of the column `stage` for the tumours without a recorded stage.
UNSTAGED = "unstaged"
# Tumours are alike if they share the first of these sets of traits that enough tumours have.
TRAITS_TO_MATCH = (
    ("outcome", "age", "years", "sex", "region"),
    ("outcome", "age", "years"),
    ("outcome", "age"),
    ("outcome",),
    ("age",),
    (),
)
MIN_LIKE_TUMOURS = 30
# The first ages of the groups within which patients are alike.
LIKE_AGE_STARTS = (0, 15, 45, 55, 65, 75, 85)
# Deaths are alike if they fall between the same two of these years since diagnosis.
LIKE_DEATH_TIMES = (0.25, 1.0, 5.0)
# Diagnoses are alike within runs of so many years, counted back from the last year with stage.
LIKE_YEARS = 5


@dataclass(frozen=True)
class SiteStages:
    """The stages of a site's tumours, as positions among `levels`. An unknown stage is -1."""

    levels: tuple[str, ...]
    # The first and the last year in which the site has stage recorded.
    years: Years
    # [tumour].
    recorded: Integers
    # [imputation, tumour], with a stage for every tumour of those years. It is None if the config
    # leaves missing stages unimputed.
    completed: Integers | None

    @property
    def recorded_levels(self) -> tuple[str, ...]:
        """The levels, and last a level for the unstaged, which the position -1 points to."""
        return (*self.levels, f"({UNSTAGED})" if UNSTAGED in self.levels else UNSTAGED)

    def has_years(self, years: Years) -> bool:
        """Return whether stage is recorded from the first to the last of these years."""
        return self.years[0] <= years[0] and years[1] <= self.years[1]


def site_stages(
    tumours: pd.DataFrame, imputed_stages: Integers, years: Years, rng: np.random.Generator
) -> SiteStages:
    """Return the stages of all a site's tumours, given the imputations of its survival analysis.

    Args:
        tumours: The site's table of tumours.
        imputed_stages: The codes of the column `stage` as [imputation, tumour], with -1 where an
            imputation has no value. It has no rows if the survival analysis imputes no stage.
        years: The first and the last year in which the site has stage recorded.
        rng: The source of the draws for the tumours outside the survival analysis.
    """
    levels = tuple(tumours["stage"].cat.categories)
    recorded = tumours["stage"].cat.codes.to_numpy()
    is_in_years = tumours["year"].between(*years).to_numpy()
    is_unstaged = is_in_years & (recorded < 0)
    if not is_unstaged.any():
        return SiteStages(levels, years, recorded, recorded[None])
    if not len(imputed_stages):
        if (is_unstaged & (tumours["site_row"].to_numpy() >= 0)).any():
            return SiteStages(levels, years, recorded, None)
        imputed_stages = np.tile(recorded, (MIN_IMPUTATIONS, 1))

    completed = np.where(recorded >= 0, recorded, imputed_stages)
    in_years = completed[:, is_in_years]
    if (in_years < 0).all():
        return SiteStages(levels, years, recorded, None)
    if (in_years < 0).any():
        completed[:, is_in_years] = _with_drawn_stages(in_years, tumours[is_in_years], rng)
    return SiteStages(levels, years, recorded, completed)


def understood_stages(levels: Sequence[str]) -> list[Stage] | None:
    """Return the stage that each level means, or None unless all are understood."""
    stages = stages_of(levels)
    return [stages[level] for level in levels] if stages.keys() >= set(levels) else None


def like_age_groups(tumours: pd.DataFrame) -> Integers:
    """Return the number of each tumour's group of LIKE_AGE_STARTS, and 0 for an unknown age."""
    return np.searchsorted(LIKE_AGE_STARTS, tumours["age"].to_numpy(), side="right")


def class_numbers(traits: pd.DataFrame, names: Sequence[str]) -> Integers:
    """Return a number from 0 for each row, which rows share if they agree in the named columns."""
    if not names:
        return np.zeros(len(traits), dtype=np.intp)
    return traits.groupby(list(names)).ngroup().to_numpy()


def _with_drawn_stages(
    stages: Integers, tumours: pd.DataFrame, rng: np.random.Generator
) -> Integers:
    """Return the stages, which are [imputation, tumour], with a draw in place of each -1."""
    level_count = len(tumours["stage"].cat.categories)
    has_stage = (stages >= 0).all(axis=0)
    completed = stages.copy()
    traits = _traits(tumours)
    is_waiting = ~has_stage
    for names in TRAITS_TO_MATCH:
        classes = class_numbers(traits, names)
        class_count = classes.max() + 1
        like_tumours = np.bincount(classes[has_stage], minlength=class_count)[classes]
        is_drawn = is_waiting & (like_tumours >= (MIN_LIKE_TUMOURS if names else 1))
        is_waiting &= ~is_drawn
        for imputation in completed if is_drawn.any() else ():
            cells = classes[has_stage] * level_count + imputation[has_stage]
            counts = np.bincount(cells, minlength=class_count * level_count)
            # Gamma variables over their sum are a draw of each class's shares of the stages.
            weights = rng.standard_gamma(counts).reshape(class_count, level_count)
            imputation[is_drawn] = _draw_stages(weights[classes[is_drawn]], rng)

    is_known_at_death = ~has_stage & tumours["known_at_death"].to_numpy(bool)
    most_advanced = _most_advanced_stage(tumours)
    for number, imputation in enumerate(completed):
        share = (number + 0.5) / len(completed)
        rows = np.flatnonzero(is_known_at_death)
        imputation[rows[rng.random(len(rows)) < share]] = most_advanced
    return completed


def _traits(tumours: pd.DataFrame) -> pd.DataFrame:
    """Return the traits that TRAITS_TO_MATCH names, each as a whole number for each tumour."""
    follow_up = tumours["follow_up"].to_numpy(float)
    is_dead = tumours["dead"].to_numpy(bool)
    # The living are classed with those who died late. -1 is for an outcome that is not known.
    outcome = np.where(is_dead, np.searchsorted(LIKE_DEATH_TIMES, follow_up), len(LIKE_DEATH_TIMES))
    is_unknown = np.isnan(follow_up) | (~is_dead & (follow_up == 0))
    outcome = np.where(is_unknown, -1, outcome)
    year = tumours["year"].to_numpy(np.intp)
    return pd.DataFrame(
        {
            "outcome": np.where(tumours["known_at_death"].to_numpy(bool), 0, outcome),
            "age": like_age_groups(tumours),
            "years": (year.max() - year) // LIKE_YEARS,
            "sex": tumours["sex"].cat.codes.to_numpy(),
            "region": tumours["region"].cat.codes.to_numpy(),
        }
    )


def _draw_stages(weights: Floats, rng: np.random.Generator) -> Integers:
    """Draw a stage for each tumour, in proportion to weights that are [tumour, stage]."""
    cumulative = np.cumsum(weights, axis=1)
    return (cumulative < rng.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)


def _most_advanced_stage(tumours: pd.DataFrame) -> int:
    """Return the position of the most advanced level that some of these tumours have recorded.

    If the levels' names are not understood, their order may be alphabetical. The level with the
    largest share of deaths within a year is then taken.
    """
    codes = tumours["stage"].cat.codes.to_numpy()
    levels = tumours["stage"].cat.categories
    recorded_counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    stages = understood_stages(levels)
    if stages:
        severity = np.array([stage.rank for stage in stages], dtype=float)
    else:
        died_soon: Mask = (tumours["dead"] & (tumours["follow_up"] <= 1)).to_numpy(bool)
        deaths = np.bincount(codes[died_soon & (codes >= 0)], minlength=len(levels))
        # The larger denominator keeps a level with very few tumours from winning by chance.
        severity = deaths / (recorded_counts + MIN_LIKE_TUMOURS)
    # Of levels that are equally advanced, such as IVA and IVB, the last is taken.
    return int(max(np.flatnonzero(recorded_counts), key=lambda code: (severity[code], code)))
