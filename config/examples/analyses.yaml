# Analyses written out one by one, on a simulated registry. Paths are relative to this file.
seed: 2026

# The two files below are simulated anew in place of being read. Remove this to use your own.
simulate: {population: registry}

registry:
  path: cases.csv
  columns:                        # role: the column's name in the file
    id: id
    sex: sex
    birth_date: birth_date        # or age
    diagnosis_date: diagnosis_date
    exit_date: exit_date          # or follow_up
    status: status
  status: {dead: [Dead], alive: [Alive]}
  cause: {column: cause, cancer: [Cancer], other: [Other]}
  variables:                      # further columns; a blank is always missing
    site: {}                      # levels taken from the data
    stage: {levels: [Localised, Regional, Distant], missing: [Unknown]}
    grade: {levels: [I, II, III, IV], missing: [Unknown]}

life_table:
  path: life_table.csv
  columns: {age: age, year: year, rate: rate}   # or survival, or death
  by: [sex]

analyses:
  survival:
    for_each: {variable: site}    # one analysis per site
    window: {start: 2013-01-01, end: 2017-12-31}   # without it, a cohort analysis
    by: [stage]
    times: [1, 5, 10]             # years
    standards: [icss1, none]
    conditional: [{given: 1, more: 5}]    # five more years, for those alive after one
    estimators:
      pohar_perme: {}
      flexible_parametric: {}
    imputation:                   # stage is imputed; complete records are shown beside it
      m: 20                       # by default, the percentage of incomplete records
      auxiliary: [grade]
  trend:
    title: All stages
    for_each: {variable: site, window: {from: 2009, to: 2017, years: 3}}
    times: [1, 5]
    standards: [icss1]

report:
  title: Cancer survival in a simulated registry
