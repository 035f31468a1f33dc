"""The patient table that every step shares, one row per tumour.

From reading:
    age              years at diagnosis, float
    sex              categorical
    diagnosis_date   datetime64, whole days
    diagnosis_year   integer
    follow_up        years from diagnosis to exit, the whole recorded time, float
    dead             bool, at the end of follow_up
    cause            categorical (cancer, other); missing for the living and where unknown.
                     Present only when the config has registry.cause.
    one column per variable: a categorical with text levels, or float; NaN is missing

From the window:
    risk_entry, risk_exit   the risk interval (entry, exit] in years since diagnosis
    risk_death              died at risk_exit

From the life table:
    life_table_stratum      index of the patient's stratum
    calendar_time           the diagnosis date as a decimal year
    expected_rate           the population's death rate at risk_exit, per year
"""

DAYS_PER_YEAR = 365.241
# Times that differ only by the rounding of a unit conversion must tie. This is 0.3 ms.
TIME_DECIMALS = 11
CAUSES = ("cancer", "other")
# The level that stands for everyone in a table of estimates.
EVERYONE = "all"

PATIENT_COLUMNS = ("age", "sex", "diagnosis_date", "diagnosis_year", "follow_up", "dead", "cause")
WORKING_COLUMNS = (
    "risk_entry",
    "risk_exit",
    "risk_death",
    "life_table_stratum",
    "calendar_time",
    "expected_rate",
)

# A table of estimates has the keys, then one column per `by` variable, then the estimate columns.
KEY_COLUMNS = ("estimator", "measure", "missing_data", "scenario", "standard")
ESTIMATE_COLUMNS = (
    *("time", "estimate", "se", "lower", "upper", "n", "deaths", "m", "fmi", "note"),
    *("at_risk", "smallest_age_group", "scale", "df", "mc_error", "versus", "term"),
)
