"""Disclosure control for estimates: withhold those that would give away a small count.

What an estimate can give away is a property of its measure, in `stagesurv.measures.Disclosure`.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.columns import METHOD_COLUMNS, SCOPE_COLUMNS
from stagesurv.measures import Disclosure, Measure, measure_named
from stagesurv.messages import Notes
from stagesurv.messages.reliability import DISCLOSES_SMALL_COUNT
from stagesurv.reliability.verdicts import WITHHELD, without_withheld
from stagesurv.reporting.disclosure.groups import PatientsKey, patient_keys
from stagesurv.reporting.disclosure.rules import Rules
from stagesurv.reporting.notes import is_withheld
from stagesurv.results import mapped

NUMBERS = ["estimate", "se", "lower", "upper"]
# The columns that are published as they are. Most others hold evidence about the patients.
PUBLISHED_COLUMNS = (
    *(*SCOPE_COLUMNS, *METHOD_COLUMNS, "group", "versus", "term", "time"),
    *(*NUMBERS, "note", "support", "support_note"),
)
COUNT_COLUMNS = ("n", "deaths", "n_diagnosed")
# This estimator mixes the life table's rates into its survival, which is then no ratio of counts.
ESTIMATOR_WITH_LIFE_TABLE = "reference_adjusted"
# This estimator's curves have no steps at the deaths.
SMOOTH_ESTIMATOR = "flexible_parametric"
# In a group this large, an estimate's last digit stands for two patients or more.
TOO_MANY_TO_COUNT = 2000


def published_rows(
    judged_rows: pd.DataFrame, group_columns: Sequence[str], rules: Rules, *, is_curve: bool = False
) -> pd.DataFrame:
    """Return what may be published of some rows of a long table. Their index is kept.

    The result has the PUBLISHED_COLUMNS, with the reasons of each verdict in `note`. `at_risk`
    becomes text. The COUNT_COLUMNS are rounded by the rules, or are NaN if counts are suppressed.

    Args:
        judged_rows: Rows that have been given their verdicts by the same `rules`.
        group_columns: The columns that their groups may restrict.
        rules: The publication rules.
        is_curve: Whether the times are so close that a step for each death can be seen.
    """
    # The rows whose verdict is "withheld" are kept, but lose their numbers.
    public_rows = without_withheld(judged_rows)
    public_rows = public_rows[
        [column for column in PUBLISHED_COLUMNS if column in public_rows]
    ].copy()
    if rules.protects_small_counts:
        threshold = rules.hide_counts_below
        is_shown = public_rows["estimate"].notna().to_numpy()
        # A table without times has no survival curves to read counts from.
        if "time" in judged_rows:
            is_disclosing = _disclosing_ratios(judged_rows, is_shown, group_columns, threshold)
            if is_curve:
                is_disclosing |= is_shown & _has_countable_steps(judged_rows, threshold)
            else:
                is_disclosing |= is_shown & _stands_for_few_deaths(judged_rows, threshold)
            withhold(public_rows, is_disclosing, threshold)
        _protect_counts(public_rows, rules)

    if "at_risk" in judged_rows:
        row_is_withheld = mapped(public_rows["note"], is_withheld, bool)
        public_rows["at_risk"] = rules.rounded_column(judged_rows["at_risk"].mask(row_is_withheld))
    for column in COUNT_COLUMNS:
        if column in judged_rows:
            counts = judged_rows[column].to_numpy(float).round(6)
            public_rows[column] = np.nan if rules.suppresses_counts else rules.rounded_value(counts)
    return public_rows


def withhold(rows: pd.DataFrame, is_disclosing: Mask, threshold: int) -> None:
    """Withhold some rows, in place, because they would give away a count under `threshold`.

    The column `support` holds the verdict, and `support_note` its reason.
    """
    reason = Notes.of(DISCLOSES_SMALL_COUNT(least=threshold))
    rows.loc[is_disclosing, NUMBERS] = np.nan
    rows.loc[is_disclosing, "support"] = WITHHELD
    for column in ("note", "support_note"):
        notes = rows[column].to_numpy(object, copy=True)
        notes[is_disclosing] = reason
        rows[column] = notes


def _has_disclosure(rows: pd.DataFrame, disclosure: Disclosure) -> Mask:
    """Return for each row whether its measure needs this kind of protection."""
    return mapped(rows["measure"], lambda name: measure_named(name).disclosure is disclosure, bool)


def _protect_counts(rows: pd.DataFrame, rules: Rules) -> None:
    """Round, in place, the estimates that count real patients, and withhold the small ones."""
    values = rows["estimate"].to_numpy(float).round(6)
    is_count = _has_disclosure(rows, Disclosure.COUNT) & ~np.isnan(values)
    if not is_count.any():
        return
    # A difference between two counts may be negative.
    sizes = np.abs(values)
    rows.loc[is_count, "estimate"] = (np.sign(values) * rules.rounded_value(sizes))[is_count]
    # The exact count could be worked out from its standard error or from its limits.
    rows.loc[is_count, ["se", "lower", "upper"]] = np.nan
    withhold(rows, is_count & rules.is_small(sizes), rules.smallest_count_shown)


def _has_countable_steps(rows: pd.DataFrame, threshold: int) -> Mask:
    """Return for each row whether its curve has so few deaths that its steps can be counted."""
    # This is 1 to threshold - 1 deaths, after rounding a mean over the imputations.
    has_few_deaths = rows["deaths"].between(0.5, threshold - 0.5)
    return (has_few_deaths & (rows["estimator"] != SMOOTH_ESTIMATOR)).to_numpy()


def _stands_for_few_deaths(rows: pd.DataFrame, threshold: int) -> Mask:
    """Return for each row whether its patients times its share who died give a small count away.

    Net survival is overall survival where hardly anyone dies of other causes, as among the young.
    A standardised estimate is the plain one where all the patients are in one age group. So this
    rule does not ask what the measure is. It does the reader's multiplication, and looks whether
    the product is the true number of deaths. What is made from such an estimate goes with it.
    """
    measures = mapped(rows["measure"], measure_named)
    is_survival = mapped(pd.Series(measures), lambda measure: measure.is_survival, bool)
    is_share_of_patients = mapped(pd.Series(measures), _is_share_of_patients, bool)
    share_who_died = rows["estimate"].where(~is_survival, 1 - rows["estimate"])
    readers_count = rows["n"] * share_who_died
    # The tables do not count the deaths up to each time. There are no more of them than the deaths
    # in all the follow-up, and no more than the patients who have left the risk set.
    most_deaths = np.fmin(rows["deaths"], rows["n"] - rows["at_risk"])
    is_true_count = (readers_count - most_deaths).abs() < 0.5
    gives_count = (
        is_share_of_patients
        & (rows["estimator"] != SMOOTH_ESTIMATOR)
        & (rows["n"] < TOO_MANY_TO_COUNT)
        & readers_count.between(0.5, threshold - 0.5)
        & (is_true_count | (rows["deaths"] < threshold - 0.5))
    ).to_numpy()
    return gives_count | _is_made_from(rows, gives_count)


def _is_share_of_patients(measure: Measure) -> bool:
    """Return whether a measure is the share of a group's patients who are alive, or have died."""
    is_share = measure.is_survival or measure.is_probability_of_death
    return is_share and not measure.given and not measure.from_life_table


def _is_made_from(rows: pd.DataFrame, is_part: Mask) -> Mask:
    """Return for each row whether it could give back one of the rows that `is_part` marks.

    Conditional survival is a group's survival at one time over that at another. A difference is
    that of a group and of its reference group, which is named in `versus`.
    """
    if not is_part.any():
        return is_part
    groups_of_parts = set(patient_keys(rows[is_part]))
    is_variant = mapped(
        rows["measure"], lambda name: measure_named(name).variant_of is not None, bool
    )
    is_made_from_part = np.zeros(len(rows), dtype=bool)
    variants = rows[is_variant]
    for position, key, reference in zip(
        np.flatnonzero(is_variant), patient_keys(variants), variants["versus"], strict=True
    ):
        site, period, approach, group = key
        reference_key = (site, period, approach, group.with_levels(reference.levels))
        is_made_from_part[position] = key in groups_of_parts or reference_key in groups_of_parts
    return is_made_from_part


def _disclosing_ratios(
    rows: pd.DataFrame, is_shown: Mask, group_columns: Sequence[str], threshold: int
) -> Mask:
    """Return for each row whether it gives away a small count, alone or together with others.

    Without standardisation, overall or cause-specific survival is one count over another, and its
    digits and its interval give both counts away. `rows` still have all their numbers, and
    `is_shown` marks those that the reliability criteria pass. A count under `threshold` is small.
    """
    is_ratio = (
        _has_disclosure(rows, Disclosure.RATIO_OF_COUNTS)
        & (rows["estimator"] != ESTIMATOR_WITH_LIFE_TABLE)
        & (rows["standard"] == UNSTANDARDISED)
        & rows["time"].notna()
    )
    ratios = rows.assign(position=np.arange(len(rows)), is_shown=is_shown)[is_ratio]
    is_disclosing = np.zeros(len(rows), dtype=bool)
    for _keys, method_rows in ratios.groupby(["estimator", "missing_data", "scenario"], sort=False):
        is_difference = mapped(
            method_rows["measure"], lambda name: measure_named(name).is_difference, bool
        )
        # `given` is the years that the patients of a conditional estimate have already survived.
        is_conditional = mapped(
            method_rows["measure"], lambda name: measure_named(name).given > 0, bool
        )
        withheld_unconditional = _unconditional_rows_to_withhold(
            method_rows[~is_difference & ~is_conditional], group_columns, threshold
        )
        withheld_conditional = _conditional_rows_to_withhold(
            method_rows[~is_difference & is_conditional], withheld_unconditional, threshold
        )
        is_disclosing[withheld_unconditional["position"]] = True
        is_disclosing[withheld_conditional["position"]] = True

        # A difference and one of its two terms would give the other.
        differences = method_rows[is_difference & method_rows["is_shown"]]
        is_at_withheld_time = differences["time"].isin(
            [*withheld_unconditional["time"], *withheld_conditional["time"]]
        )
        is_disclosing[differences.loc[is_at_withheld_time, "position"]] = True
    return is_disclosing


def _unconditional_rows_to_withhold(
    rows: pd.DataFrame, group_columns: Sequence[str], threshold: int
) -> pd.DataFrame:
    """Return the rows to withhold, among one estimator's estimates that start at diagnosis.

    The rows are laid out as arrays for `_safe_to_show`. A group is here a subgroup in one site and
    period. `rows` have the column `is_shown`, which says whether the reliability criteria pass
    them.
    """
    group_of_row, groups = pd.Series(patient_keys(rows), dtype=object).factorize()
    time_of_row, times = pd.factorize(rows["time"])
    measure_of_row, measures = pd.factorize(rows["measure"])

    # `patient_counts` is [group], `estimates` is [group, time, measure], and `is_shown` and
    # `is_safe` are [group, time].
    patient_counts = np.zeros(len(groups))
    patient_counts[group_of_row] = rows["n"]
    estimates = np.zeros((len(groups), len(times), len(measures)))
    estimates[group_of_row, time_of_row, measure_of_row] = rows["estimate"].fillna(0)
    row_is_shown = rows["is_shown"].to_numpy()
    is_shown = np.zeros((len(groups), len(times)), dtype=bool)
    is_shown[group_of_row[row_is_shown], time_of_row[row_is_shown]] = True

    totals = _totals_and_parts(list(groups), group_columns)
    is_safe = _safe_to_show(patient_counts, estimates, is_shown, totals, threshold)
    return rows[row_is_shown & ~is_safe[group_of_row, time_of_row]]


def _conditional_rows_to_withhold(
    rows: pd.DataFrame, withheld_unconditional: pd.DataFrame, threshold: int
) -> pd.DataFrame:
    """Return the rows to withhold, among the conditional estimates.

    They are the estimates with fewer than `threshold` deaths since their start, and those of any
    group that has a row in `withheld_unconditional`.
    """
    withheld_groups = set(patient_keys(withheld_unconditional))
    is_in_withheld_group = np.array(
        [group in withheld_groups for group in patient_keys(rows)], dtype=bool
    )
    is_survival = mapped(rows["measure"], lambda name: measure_named(name).is_survival, bool)
    survival = rows["estimate"].where(is_survival, 1 - rows["estimate"])
    # Without censoring, at_risk / survival patients were alive at the start, and the share 1 -
    # survival of them have died.
    deaths = rows["at_risk"] * (1 - survival) / survival
    has_few_deaths = deaths.between(0.5, threshold - 0.5) & (rows["n"] < TOO_MANY_TO_COUNT)
    return rows[rows["is_shown"] & (is_in_withheld_group | has_few_deaths)]


def _safe_to_show(
    patient_counts: Floats,
    estimates: Floats,
    is_shown: Mask,
    totals: Sequence[tuple[int, list[int]]],
    threshold: int,
) -> Mask:
    """Return, by group and time, the estimates that give away no count under `threshold`.

    A count can be read from one estimate, or be what is left of a total after its shown parts.

    Args:
        patient_counts: [group], the number of patients.
        estimates: [group, time, measure], each a proportion of the patients.
        is_shown: [group, time], whether the reliability criteria pass the estimates.
        totals: The position of each group that is divided into others, with those of its parts.
        threshold: The smallest count that may be given away.
    """
    group_sizes = np.broadcast_to(patient_counts[:, None, None], estimates.shape)
    # [group, time, kind of count]: the patients that each estimate stands for (such as the
    # survivors), the other patients (such as the deaths), and all the patients.
    counts = np.concatenate(
        [group_sizes * estimates, group_sizes * (1 - estimates), group_sizes], axis=2
    )

    def has_small_count(some_counts: Floats) -> Mask:
        """Return whether any count along the last axis rounds to 1 to `threshold` - 1."""
        return np.asarray(((some_counts > 0.5) & (some_counts < threshold - 0.5)).any(axis=-1))

    can_be_counted = patient_counts < TOO_MANY_TO_COUNT
    is_safe = is_shown & ~(has_small_count(counts) & can_be_counted[:, None])
    # To withhold a part changes the remainder of every total that it belongs to. So go on until a
    # whole pass withholds nothing more.
    while True:
        safe_count_before = is_safe.sum()
        for total, unsorted_parts in totals:
            if not can_be_counted[total]:
                continue
            # The parts are sorted from the smallest, so `argmax` below finds the smallest shown.
            parts = np.array(sorted(unsorted_parts, key=patient_counts.__getitem__))
            # [time, kind of count]: the total minus the parts that are shown.
            remainder = counts[total] - (counts[parts] * is_safe[parts, :, None]).sum(axis=0)
            times = np.flatnonzero(is_safe[total] & has_small_count(remainder))
            # The smallest part that is still shown joins the remainder.
            smallest_shown_part = parts[is_safe[parts][:, times].argmax(axis=0)]
            is_safe[smallest_shown_part, times] = False
        if is_safe.sum() == safe_count_before:
            return is_safe


def _totals_and_parts(
    groups: Sequence[PatientsKey], group_columns: Sequence[str]
) -> list[tuple[int, list[int]]]:
    """Return each total with its parts, all as positions in `groups`.

    For example, all women are a total, and the women of each stage are its parts. A total is listed
    once for each set of columns that divides it.
    """
    position_of = {group: position for position, group in enumerate(groups)}
    parts: dict[tuple[int, tuple[str, ...]], list[int]] = defaultdict(list)
    for (site, period, approach, subgroup), position in position_of.items():
        restricting_columns = [column for column in group_columns if column in subgroup.variables]
        for how_many in range(1, len(restricting_columns) + 1):
            for dividing_columns in combinations(restricting_columns, how_many):
                total = (site, period, approach, subgroup.without(*dividing_columns))
                if total in position_of:
                    parts[position_of[total], dividing_columns].append(position)
    return [(total, positions) for (total, _dividing_columns), positions in parts.items()]
