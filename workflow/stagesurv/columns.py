"""The columns of the two tables that all the steps share: the patients and the estimates.

The table of patients has one row for each tumour. Each step adds some columns.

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
# The levels of the column `cause`.
CAUSES = ("cancer", "other")
# The level that stands for everyone in a table of estimates.
EVERYONE = "all"
# The values of the column `missing_data`.
COMPLETE_RECORDS, IMPUTED = "complete_records", "imputed"
# The `term` of an actuarial table's rows.
INTERVAL = "interval"
# The `term` of the test of all a Cox model's covariates together.
WHOLE_MODEL = "all covariates"

# In a multi-site entry, the row that a patient has in the table of all the site's patients.
SITE_ROW = "(site row)"
# In a multi-site entry, the name of the period in which a patient was diagnosed.
DIAGNOSIS_PERIOD = "period of diagnosis"

# The columns that reading gives, besides the registry's other variables.
PATIENT_COLUMNS = ("age", "sex", "diagnosis_date", "diagnosis_year", "follow_up", "dead", "cause")
# The columns that the later steps add. A config cannot use them as variables.
WORKING_COLUMNS = (
    "risk_entry",
    "risk_exit",
    "risk_death",
    "life_table_stratum",
    "calendar_time",
    "expected_rate",
    SITE_ROW,
)

# The keys of a table of estimates that say which patients and which breakdown a row is of.
SCOPE_COLUMNS = ("site", "period", "approach", "view")
# The keys that say how a row was estimated.
METHOD_COLUMNS = ("estimator", "measure", "missing_data", "scenario", "standard")
# The columns that pooling gives. docs/results.md describes those that have no comment here.
POOLED_COLUMNS = (
    *("time", "estimate", "se", "lower", "upper", "n", "deaths", "m", "fmi", "note"),
    *("at_risk", "smallest_age_group", "scale", "df", "mc_error", "versus", "term"),
    # Of the `n`, those who are followed from their diagnosis.
    "n_diagnosed",
    # One of STANDARDISATIONS.
    "standardised_by",
    # (sum w)^2 / sum w^2, with each age group at its thinnest so far.
    "effective_at_risk",
    # The most of the estimate that has rested on one patient so far.
    "heaviest_patient",
    # The standard's weight in age groups with nobody at risk, as a mean over the time so far.
    "uninformed_weight",
    # The share of a life expectancy that lies past the last follow-up.
    "extrapolated",
    # The rise of net survival so far that is least like chance, and its size in standard errors.
    *("rise", "rise_z"),
)
# Roughly how far an estimate may be off for each kind of flaw in the data, as a proportion.
BIAS_COLUMNS = (
    # From deaths that are lacking or in excess, and from cases that are.
    *("deaths_bias", "cases_bias"),
    # From more cases than usual that are known only from a death certificate.
    "certificate_bias",
    # From more lost patients than in the other regions, and from the patients without a region.
    *("lost_bias", "missing_region_bias"),
    # From the rates that are carried on past the life table's last year.
    "life_table_bias",
    "stage_migration",
)
# The evidence of reliability that comes from the analysis's patients and its other estimates.
CONTEXT_COLUMNS = (
    # The group's complete records, and their share of its patients or, if less, of its deaths.
    *("recorded_patients", "recorded_share"),
    # Their share of those at risk.
    "recorded_at_risk",
    # The share of the patients, or of the deaths, left out for lack of a value that is not imputed.
    "left_out",
    # The share of the deaths so far that some spell of calendar time lacks, or has in excess.
    "uneven_deaths",
    # Roughly how far survival is off because follow-up is in completed months or years.
    "rounding_error",
    # The standard's weight that falls on patients outside its ages.
    "outside_standard",
    # The share of the deaths so far that came after the last date on which anyone is known alive.
    "late_deaths",
    # The share of the window that lies within the data's dates.
    "window_filled",
    # A model's net survival minus Pohar Perme's, and the latter's standard error.
    *("model_gap", "model_gap_se"),
    # The share of the patients who were diagnosed early enough to be followed until the time.
    "reached_share",
    *BIAS_COLUMNS,
)
# The verdict on an estimate, and the reasons for it.
SUPPORT_COLUMNS = ("support", "support_note")
# All the columns of a table of estimates that follow its keys.
ESTIMATE_COLUMNS = (*POOLED_COLUMNS, *CONTEXT_COLUMNS, *SUPPORT_COLUMNS)
# The columns of the table of trends that follow its keys.
SLOPE_COLUMNS = ("slope", "se", "lower", "upper", "p_value", "periods", *SUPPORT_COLUMNS)
# The grouping columns of the tables of incidence, mortality and prevalence.
RATE_GROUP_COLUMNS = ("sex", "age_group", "stage", "region")
# The ways in which an estimate can have been age-standardised.
STANDARDISATIONS = ("weighted_mean", "merged_groups", "individual_weights")
