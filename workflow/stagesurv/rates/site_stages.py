"""The stage of every tumour of a site, as recorded and in each imputation.

The site's imputations cover the patients of the survival analysis. Incidence counts other tumours
too. Those keep a recorded stage. If they have none, each imputation draws one from the tumours that
are most like them, by the Bayesian bootstrap (Rubin 1981), so that the uncertainty is carried.
They are first of all alike in the inputs of a derived stage, and in why survival leaves them out.

A tumour that was first known at death is not missing its stage at random. It is at best like the
tumours of those who died soon, and at worst of the most advanced stage. The share of such tumours
that get that stage outright runs evenly from 0 to 1 over the imputations.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.imputation import MIN_IMPUTATIONS
from stagesurv.rates.records import Years
from stagesurv.rates.stage_clues import input_columns, possible_stages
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
# Inputs and reasons can say much more than the traits, so fewer tumours that share them will do.
MIN_TUMOURS_WITH_CLUES = 10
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
    # [tumour]: whether its stage is drawn here, because the site's imputations give it none.
    is_drawn: Mask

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
    none_drawn = np.zeros(len(tumours), dtype=bool)
    if not is_unstaged.any():
        return SiteStages(levels, years, recorded, recorded[None], none_drawn)
    if not len(imputed_stages):
        if (is_unstaged & (tumours["site_row"].to_numpy() >= 0)).any():
            return SiteStages(levels, years, recorded, None, none_drawn)
        imputed_stages = np.tile(recorded, (MIN_IMPUTATIONS, 1))

    completed = np.where(recorded >= 0, recorded, imputed_stages)
    is_drawn = is_in_years & (completed < 0).any(axis=0)
    if is_drawn[is_in_years].all():
        return SiteStages(levels, years, recorded, None, none_drawn)
    if is_drawn.any():
        in_years = completed[:, is_in_years]
        completed[:, is_in_years] = _with_drawn_stages(in_years, tumours[is_in_years], rng)
    return SiteStages(levels, years, recorded, completed, is_drawn)


def in_situ_levels(stages: pd.Series) -> tuple[str, ...]:
    """Return the levels of stage that some tumours have and that mean in situ, as 0 does."""
    levels = stages.cat.remove_unused_categories().cat.categories
    meanings = stages_of(levels)
    return tuple(level for level in levels if level in meanings and meanings[level].rank == 0)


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
    is_possible = possible_stages(tumours)
    is_waiting: Mask = ~np.asarray(has_stage)
    for is_for_tumour, names, min_like_tumours in _ways_to_match(tumours, is_waiting.copy()):
        if not (is_waiting & is_for_tumour).any():
            continue
        classes = class_numbers(traits, names)
        class_count = classes.max() + 1
        like_tumours = np.bincount(classes[has_stage], minlength=class_count)[classes]
        is_drawn = is_waiting & is_for_tumour & (like_tumours >= min_like_tumours)
        is_waiting &= ~is_drawn
        for imputation in completed if is_drawn.any() else ():
            cells = classes[has_stage] * level_count + imputation[has_stage]
            counts = np.bincount(cells, minlength=class_count * level_count)
            # Gamma variables over their sum are a draw of each class's shares of the stages.
            weights = rng.standard_gamma(counts).reshape(class_count, level_count)
            weights = weights[classes[is_drawn]]
            imputation[is_drawn] = _draw_stages(weights, is_possible[is_drawn], rng)

    rows = np.flatnonzero(~has_stage & tumours["known_at_death"].to_numpy(bool))
    most_advanced = np.where(is_possible[rows], _order_of_advance(tumours), -1).argmax(axis=1)
    for number, imputation in enumerate(completed):
        is_moved = rng.random(len(rows)) < (number + 0.5) / len(completed)
        imputation[rows[is_moved]] = most_advanced[is_moved]
    return completed


def _ways_to_match(
    tumours: pd.DataFrame, lacks_stage: Mask
) -> Iterator[tuple[Mask, tuple[str, ...], int]]:
    """Yield the ways to find like tumours for those that lack a stage, from the best to the last.

    Each has the tumours that it is for, the traits to share, and how many tumours must share them.
    """
    inputs = input_columns(tumours)
    is_known = tumours[inputs].to_numpy() >= 0
    # Those first known at death are like the patients who died soon, and not like one another.
    has_reason = (tumours["exclusion"] >= 0).to_numpy() & ~tumours["known_at_death"].to_numpy(bool)
    # Each set of clues comes with the tumours that have it. The last set is empty.
    sets_of_clues = []
    for pattern in np.unique(is_known[lacks_stage], axis=0):
        has_pattern = (is_known == pattern).all(axis=1)
        known_inputs = tuple(name for name, known in zip(inputs, pattern, strict=True) if known)
        sets_of_clues.append((has_pattern & has_reason, (*known_inputs, "exclusion")))
        if known_inputs:
            sets_of_clues.append((has_pattern, known_inputs))
    sets_of_clues.append((lacks_stage, ()))
    for is_for_tumour, clues in sets_of_clues:
        min_without_traits = MIN_TUMOURS_WITH_CLUES if clues else 1
        for names in TRAITS_TO_MATCH:
            yield is_for_tumour, (*clues, *names), MIN_LIKE_TUMOURS if names else min_without_traits


def _traits(tumours: pd.DataFrame) -> pd.DataFrame:
    """Return the clues and the traits of TRAITS_TO_MATCH, each as a whole number by tumour."""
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
            **{name: tumours[name].to_numpy() for name in ("exclusion", *input_columns(tumours))},
        }
    )


def _draw_stages(weights: Floats, is_possible: Mask, rng: np.random.Generator) -> Integers:
    """Draw a possible stage for each tumour, by weights. Both arrays are [tumour, stage]."""
    weights = np.where(is_possible, weights, 0)
    # If no like tumour has any of the possible stages, those are equally likely.
    weights = np.where(weights.any(axis=1, keepdims=True), weights, is_possible)
    cumulative = np.cumsum(weights, axis=1)
    return (cumulative < rng.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)


def _order_of_advance(tumours: pd.DataFrame) -> Integers:
    """Return a number from 0 for each level of stage, which is highest for the most advanced.

    If the levels' names are not understood, their order may be alphabetical. They are then
    ordered by their share of deaths within a year. A level that no tumour has recorded is lowest.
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
    # Of levels that are equally advanced, such as IVA and IVB, the last is highest.
    return np.argsort(np.lexsort((severity, recorded_counts > 0)))
