"""Which groups of patients may have rows in the report at all.

A row shows that its group has a patient, even if all its numbers are withheld. If a site has one
woman, and her only row by stage is for stage IV, whoever knows her learns her stage. If she has no
row in the last period, they learn that her follow-up had ended. So a small group is never divided.
"""

from collections import defaultdict

import pandas as pd

from stagesurv.reporting.disclosure.rules import MEAN_COUNT_DECIMALS, Rules
from stagesurv.results import Results
from stagesurv.subgroups import Subgroup

# Rows that are alike in these columns are about the same patients.
PATIENT_KEYS = ["site", "period", "approach", "group"]
# The site, period, approach and subgroup that a row is about.
PatientsKey = tuple[str, str, str, Subgroup]


def patient_keys(rows: pd.DataFrame) -> list[PatientsKey]:
    """Return for each row of a long table its site, period, approach and group."""
    return list(zip(*(rows[key] for key in PATIENT_KEYS), strict=True))


def groups_with_rows(results: Results, rules: Rules) -> set[PatientsKey]:
    """Return the groups that have patients, without those that are parts of a small group.

    "Women with stage IV in 2018-2022" is a part of the women of that period, and of stage IV in
    that period. It has rows only if neither of those is small. A multi-site entry divides every
    group by period too. So there a group has no rows if it is small in every period.

    Args:
        results: The exact results of one analysis, site or multi-site entry.
        rules: The publication rules, which say what is small.
    """
    # The imputed rows of a group have more patients than its complete records.
    largest_counts = results.estimates.groupby(PATIENT_KEYS, sort=False)["n"].max()
    patients = {
        key: count for key, count in largest_counts.round(MEAN_COUNT_DECIMALS).items() if count > 0
    }
    if not rules.protects_small_counts:
        return set(patients)

    # A view may have no rows for a wider group, so its patients are added up from its parts.
    wider_patients: dict[tuple, float] = defaultdict(float)
    most_in_one_period: dict[tuple[str, Subgroup], float] = defaultdict(float)
    for (site, period, approach, group), count in patients.items():
        for variable in group.variables:
            wider_patients[site, period, approach, group.without(variable), variable] += count
        most_in_one_period[site, group] = max(count, most_in_one_period[site, group])

    def may_have_rows(key: PatientsKey) -> bool:
        site, period, approach, group = key
        wider_counts = [
            wider_patients[site, period, approach, group.without(variable), variable]
            for variable in group.variables
        ]
        if results.metadata.is_multi_site:
            wider_counts.append(most_in_one_period[site, group])
        return not any(rules.is_small(count) for count in wider_counts)

    return set(filter(may_have_rows, patients))
