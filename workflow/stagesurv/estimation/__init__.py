"""Estimators. Each module or package in `estimators` is one, under the name used in a config."""

# The settings that `settings.make_analysis` reads: an estimate depends on no others.
ESTIMATION_KEYS = (
    *("by", "margins", "times", "max_follow_up", "conditional", "differences"),
    *("standards", "standardisation", "merge_age_groups_below"),
)
