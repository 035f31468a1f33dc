# The resampling study under a period window, on a simulated population with half of stage removed:
# stagesurv validate config/examples/resampling_period.yaml
seed: 2026
simulate: {population: colorectal}

registry:
  path: cases.csv
  columns:
    id: id
    sex: sex
    birth_date: birth_date
    diagnosis_date: diagnosis_date
    exit_date: exit_date
    status: status
  status: {dead: [Dead], alive: [Alive]}
  variables:
    stage: {levels: [I, II, III, IV]}
    deprivation: {levels: [1, 2, 3, 4, 5]}

life_table:
  path: life_table.csv
  columns: {age: age, year: year, rate: rate}
  by: [sex, deprivation]

analyses:
  colorectal_period:
    window: {start: 2004-01-01, end: 2006-12-31}
    by: [stage]
    times: [1, 2, 3, 4, 5]

validation:
  samples: 1000
  patients: 5000
  mechanisms: [{name: half_missing, like: falcaro_b, share_missing: 0.5}]
  outcomes: [flexible]
