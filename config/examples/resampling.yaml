# The resampling study of Falcaro and Carpenter (2017) at its full size, on a simulated population
# shaped like theirs: stagesurv validate config/examples/resampling.yaml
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
  colorectal: {by: [stage], times: [1, 2, 3, 4, 5]}

validation:
  samples: 1000
  patients: 5000
  m: 100
  mechanisms: [falcaro_a, falcaro_b]
  outcomes: [flexible]
