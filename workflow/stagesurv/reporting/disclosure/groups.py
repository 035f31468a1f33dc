"""Which groups of patients may have rows in the report at all.

A row shows that its group has a patient, even if all its numbers are withheld. If a site has one
woman, and her only row by stage is for stage IV, whoever knows her learns her stage. If she has no
row in the last period, they learn that her follow-up had ended. So a small group is not divided.
"""

from collections import defaultdict

import pandas as pd

from stagesurv.reporting.disclosure.rules import MEAN_COUNT_DECIMALS, Rules
from stagesurv.results import Results
from stagesurv.settings.multi_site import AGE_GROUP
from stagesurv.subgroups import Subgroup

# Rows that are alike in these columns are about the same patients.
PATIENT_KEYS = ["site", "period", "approach", "group"]
# The site, period, approach and subgroup that a row is about.
PatientsKey = tuple[str, str, str, Subgroup]
# Whoever knows a patient knows these already, and learns nothing from a row by them.
KNOWN_TO_ACQUAINTANCES = frozenset({"sex", AGE_GROUP})


def patient_keys(rows: pd.DataFrame) -> list[PatientsKey]:
    """Return for each row of a long table its site, period, approach and group."""
    return list(zip(*(rows[key] for key in PATIENT_KEYS), strict=True))


def groups_with_rows(results: Results, rules: Rules) -> set[PatientsKey]:
    """Return the groups that have patients, without those whose rows would tell of a few patients.

    - "Women with stage IV" has rows in a period only if the women of that period are not few. A
      small group may still be divided by sex or by age group.
    - A group that is small in every period has rows only in the periods in which some of its
      patients were diagnosed. Rows in a later period would show that one of them lived so long.
    - A whole site that is small in every period has no rows.

    Args:
        results: The exact results of one analysis, site or multi-site entry.
        rules: The publication rules, which say what is small.
    """
    # The first release's tables do not count the patients who were diagnosed in a period.
    estimates = results.estimates
    estimates = estimates.assign(n_diagnosed=estimates.get("n_diagnosed", estimates["n"]))
    # The imputed rows of a group have more patients than its complete records.
    counts = estimates.groupby(PATIENT_KEYS, sort=False)[["n", "n_diagnosed"]].max()
    counts = counts[counts["n"] > 0].round(MEAN_COUNT_DECIMALS)
    if not rules.protects_small_counts:
        return set(counts.index)

    # A view may have no rows for a wider group, so its patients are added up from its parts.
    wider_patients: dict[tuple, float] = defaultdict(float)
    most_in_one_period: dict[tuple[str, Subgroup], float] = defaultdict(float)
    most_in_site: dict[str, float] = defaultdict(float)
    for (site, period, approach, group), count in counts["n"].items():
        for variable in group.variables:
            wider_patients[site, period, approach, group.without(variable), variable] += count
        most_in_one_period[site, group] = max(count, most_in_one_period[site, group])
        most_in_site[site] = max(count, most_in_site[site])

    def may_have_rows(key: PatientsKey, diagnosed_count: float) -> bool:
        site, period, approach, group = key
        for variable in group.variables - KNOWN_TO_ACQUAINTANCES:
            wider_group = (site, period, approach, group.without(variable), variable)
            if rules.is_small(wider_patients[wider_group]):
                return False
        if not results.metadata.is_multi_site:
            return True
        if rules.is_small(most_in_site[site]):
            return False
        return diagnosed_count > 0 or not rules.is_small(most_in_one_period[site, group])

    return {key for key, count in counts["n_diagnosed"].items() if may_have_rows(key, count)}
