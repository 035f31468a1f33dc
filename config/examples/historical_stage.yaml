# The design of Stannard et al. (2022) on three simulated sites whose stage is nearly complete:
# remove stage as they did, then see how much the earlier diagnoses' missing stage can matter.
seed: 2026
simulate: {population: staged_registry}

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
    site: {}
    topography: {}
    stage: {levels: [Localised, Regional, Distant], missing: [Unknown]}
    grade: {levels: [I, II, III, IV], missing: [Unknown]}

life_table:
  path: life_table.csv
  columns: {age: age, year: year, rate: rate}
  by: [sex]

analyses:
  full: &full
    title: Stage as recorded
    for_each: {variable: site}
    window: {start: 2015-01-01, end: 2017-12-31}
    by: [stage]
    standards: [{diagnosed_in: 2017}]
    standardisation: individual_weights
    estimators:
      flexible_parametric: {df: 5}   # their model
      pohar_perme: {}
    imputation:
      m: 30
      outcome: keogh_morris
  removed:
    <<: *full
    title: Stage removed
    remove:
      years:
        - {from: 2005, to: 2011, share: [0.65, 0.35], by_level: {Localised: -0.07, Distant: 0.07}}
        - {from: 2012, to: 2017, share: 0.20}
    sensitivity:
      historical_stage: {pre_window_start: 2012-01-01}

report:
  title: Long-term survival when historical stage is poor (simulated)
