# Paul Dickman and Paul Lambert's teaching data: 15,564 colon cancers, 15% of unknown stage.
# The files are not part of stagesurv. These paths find them in a folder shared/ beside the checkout.
seed: 2026

registry:
  path: ../../../shared/data/colon.dta
  columns: {id: id, sex: sex, age: age, diagnosis_date: dx, exit_date: exit, status: status}
  status: {dead: ["Dead: cancer", "Dead: other"], alive: [Alive, Lost to follow-up]}
  cause: {column: status, cancer: ["Dead: cancer"], other: ["Dead: other"]}
  variables:
    stage: {levels: [Localised, Regional, Distant], missing: [Unknown]}
    subsite: {}

life_table:
  path: ../../../shared/data/popmort.dta
  columns: {age: _age, year: _year, rate: rate}
  by: [sex]

analyses:
  colon:
    title: By stage, diagnosed 1975 to 1994
    by: [stage]
    estimators:
      pohar_perme: {variance: relsurv}   # to compare with relsurv; the default allows for ties
    imputation: {m: 60, outcome: nelson_aalen, pooling: identity}
  colon_by_sex:
    title: By sex
    by: [sex]
    standards: [icss1, none]
    estimators:
      pohar_perme: {variance: relsurv}
      observed: {}
      cause_specific: {}
  colon_period:
    title: By stage, period 1990 to 1994
    window: {start: 1990-01-01, end: 1994-12-31}
    by: [stage]
    standards: [{diagnosed_in: 1994}]
    estimators:
      flexible_parametric: {df: 4, time_varying_df: 2}
      pohar_perme: {}
    imputation: {m: 20}

# For `stagesurv validate`: docs/validation.md.
validation:
  analyses: [colon, colon_period]
  samples: 1000
  patients: 5000
  mechanisms: [{name: half_missing, like: falcaro_b, share_missing: 0.5}]

report:
  title: Colon cancer survival
