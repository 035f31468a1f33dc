"""The grounds on which an estimate is withheld or cautioned, each with its reason in plain words.

A reason is published, so it quotes a threshold at most, and never the estimate's own counts. It has
no semicolon, which separates one reason from the next.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.columns import MERGED
from stagesurv.publication.thresholds import Thresholds

Ground = tuple[Mask, str]
PROPORTIONS = (
    "stage_standardised_survival",
    "net_survival",
    "relative_survival",
    "survival",
    "incidence_",
    "crude_",
)
# With very many patients, a rise or a gap too small to matter is still beyond chance.
LEAST_RISE, LEAST_GAP = 0.01, 0.005
# Ages that stand in may differ by a quarter in survival, which then makes two standard errors.
UNINFORMED_ERRORS = 8
# The standard error of a log hazard ratio that rests on about four deaths.
VAGUEST_RATIO = 0.5
# An interval has room for the death of a patient who is worth no more standard errors than this.
ALLOWED_FOR = 1.5
# An age group this small may not carry as much as two patients at the limit would.
A_FEW = 2
INSTEAD = "Use an earlier time, leave out the oldest ages, or use the flexible parametric model"


class Evidence:
    """The columns of some rows. One that they lack is NaN, and so breaks no rule."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows

    def __getitem__(self, column: str) -> Floats:
        if column not in self.rows:
            return np.full(len(self.rows), np.nan)
        # The report judges the saved digits, in which 3 less a rounding error is 3.
        return self.rows[column].to_numpy(float, na_value=np.nan).round(9)

    def where(self, column: str, holds: Callable[[str], bool]) -> Mask:
        if column not in self.rows:
            return np.zeros(len(self.rows), dtype=bool)
        codes, values = pd.factorize(self.rows[column])
        return np.array([*map(holds, values), False])[codes]


def to_withhold(own: Evidence, rules: Thresholds) -> Iterator[Ground]:
    # Even the note of a row without an estimate tells too much about so few patients.
    least = rules.least_patients
    yield (own["n"] > 0) & (own["n"] < least), f"fewer than {least} patients"
    yield (
        (own["n"] > 0) & (own["recorded_patients"] < least),
        f"fewer than {least} patients with recorded values, as the others' were imputed",
    )
    known = ~np.isnan(own["estimate"])
    for column, limit, what in (
        ("deaths", rules.min_deaths, "deaths"),
        ("smallest_age_group", rules.min_per_age_group, "patients in an age group"),
        ("at_risk", rules.min_at_risk, "patients at risk"),
    ):
        yield known & (own[column] < limit), f"fewer than {limit} {what}"
    share = rules.min_recorded_share
    yield known & (own["recorded_share"] < share), _mostly_imputed(share)
    is_proportion = own.where("measure", lambda name: name.startswith(PROPORTIONS))
    yield (
        is_proportion & _above(own["se"], rules.max_standard_error),
        f"a standard error above {100 * rules.max_standard_error:g} points",
    )


def to_caution(own: Evidence, rules: Thresholds) -> Iterator[Ground]:
    yield from _of_the_data(own, rules)
    yield from _of_few_patients(own, rules)
    uninformed, limit = own["uninformed_weight"], rules.caution_uninformed_weight
    # Other deaths differ by age far more than survival does.
    is_of_others = own.where("measure", lambda name: name.endswith("_other"))
    yield (
        _above(uninformed, limit, np.where(is_of_others, 0.5, 1.0))
        | _above(uninformed, UNINFORMED_ERRORS * bool(limit), own["se"]),
        "age groups that weigh much in the standard had nobody at risk, so other ages stand in",
    )
    yield (
        is_of_others & own.where("note", lambda note: MERGED in note) & bool(limit),
        "age groups were merged, and deaths from other causes differ much by age",
    )
    yield (
        _above(own["outside_standard"], rules.caution_outside_standard),
        "it includes patients of ages that the standard was not made for",
    )
    gap = np.abs(own["model_gap"])
    yield (
        (gap > LEAST_GAP) & _above(gap, rules.caution_model_gap, own["model_gap_se"]),
        "the model parts from the Pohar Perme estimate, which assumes less and is to be preferred",
    )
    yield (
        _above(own["extrapolated"], rules.caution_extrapolated),
        f"over {100 * rules.caution_extrapolated:g}% of it is extrapolated past the last follow-up",
    )


def _of_the_data(own: Evidence, rules: Thresholds) -> Iterator[Ground]:
    late = _above(own["late_deaths"], rules.caution_late_deaths)
    yield (
        late,
        "it counts deaths after the last date on which anyone is known alive, which makes "
        "survival too low",
    )
    yield (
        _above(own["uneven_deaths"], rules.caution_uneven_deaths) & ~late,
        "the death rate jumps at some dates, so follow-up seems incomplete for the dead or for "
        "the living",
    )
    rounding = own["rounding_error"]
    yield (
        (rounding > LEAST_GAP) & _above(rounding, rules.caution_rounding, own["se"]),
        "follow-up is known only to the month or year, which is too coarse for it",
    )
    yield (
        _above(own["left_out"], rules.caution_left_out),
        f"over {100 * rules.caution_left_out:g}% of the patients or deaths are left out for lack "
        "of a value, which can bias it unless the value is imputed",
    )
    yield (
        own["window_filled"] < rules.caution_window_filled,
        "the data cover only part of the period",
    )
    yield (
        (own["rise"] > LEAST_RISE) & _above(own["rise_z"], rules.caution_rise),
        "net survival has risen by more than chance explains, so deaths may have been missed or "
        "the life table may not suit these patients",
    )
    share = rules.caution_recorded_share
    few = own["recorded_share"] < share
    yield few, _mostly_imputed(share)
    yield (
        (own["recorded_at_risk"] < share) & ~few,
        f"values recorded for under {100 * share:g}% of those at risk, and imputed for the rest",
    )


def _of_few_patients(own: Evidence, rules: Thresholds) -> Iterator[Ground]:
    heaviest = own["heaviest_patient"]
    is_late = own["time"] > 5
    # The variance allows for a small age group, whose weight is fixed.
    is_allowed_for = own.where("standard", UNSTANDARDISED.__ne__) & ~is_late
    smallest = own["smallest_age_group"]
    carried = np.where(smallest <= A_FEW, heaviest * np.maximum(smallest, 1), 0.0)
    is_allowed_for &= (heaviest <= ALLOWED_FOR * own["se"]) | (
        carried <= A_FEW * rules.caution_heaviest_patient
    )
    unstable = _above(heaviest, rules.caution_heaviest_patient) & ~is_allowed_for
    unstable |= own["effective_at_risk"] < rules.caution_effective_at_risk
    # Its weights grow with time, so that a few of the very old come to outweigh the others.
    is_weighted = own.where("estimator", "pohar_perme".__eq__) & is_late
    few = "it rests heavily on a few patients, and is unstable"
    yield unstable & ~is_weighted, few
    yield unstable & is_weighted, f"{few}. {INSTEAD}"
    # The crude probability of other deaths comes from the life table: one death hardly moves it.
    narrow = _above(heaviest, rules.caution_leverage, own["se"])
    narrow &= ~own.where("measure", "crude_other".__eq__)
    # Imputed causes give it a standard error even where less than one death is behind it.
    is_incidence = own.where("measure", lambda name: name.startswith("incidence_"))
    is_slight = _above(heaviest, rules.caution_leverage, own["estimate"])
    narrow |= is_incidence & is_slight & (heaviest > own["se"])
    narrow |= (own["se"] == 0) & (heaviest >= 0) & bool(rules.caution_leverage)
    is_ratio = own.where("measure", lambda name: "hazard_ratio" in name)
    narrow |= is_ratio & _above(
        own["se"], VAGUEST_RATIO * bool(rules.caution_leverage), own["estimate"]
    )
    yield narrow & ~unstable, "there are too few deaths for its interval to be trusted"


def _above(values: Floats, limit: float, unit: Floats | float = 1.0) -> Mask:
    return (values > limit * unit) & bool(limit)


def _mostly_imputed(share: float) -> str:
    return f"values recorded for under {100 * share:g}% of its patients, and imputed for the rest"
