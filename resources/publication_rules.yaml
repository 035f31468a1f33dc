# The presets of report.publication. A rule that a preset leaves out keeps its default; 0 is off.
default:
  min_patients: 10
  min_deaths: 0
  min_at_risk: 5
  min_per_age_group: 0
  max_standard_error: 0
  hide_counts_below: 5
nordcan:
  min_patients: 30
  min_per_age_group: 3
# For internal use: such a report is not fit to publish.
none:
  min_patients: 0
  min_at_risk: 0
  hide_counts_below: 0
