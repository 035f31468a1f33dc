# 5,971 colorectal cancers from the Slovenian Cancer Registry, as the R package relsurv gives them.
# The files are not part of stagesurv. These paths find them in a folder shared/ beside the checkout.
registry:
  path: ../../../shared/data/colrec.csv
  columns:
    {id: id, sex: sex, age: age_days, diagnosis_date: diagnosis_date, follow_up: time_days, status: dead}
  units: {age: days, follow_up: days}
  status: {dead: [1], alive: [0]}
  variables:
    stage: {levels: [1, 2, 3, 99]}   # 99 is unknown; here it is a group of its own, as in relsurv
    site: {}

life_table:
  path: ../../../shared/data/slopop.csv
  columns: {age: age, year: year, rate: rate}
  by: [sex]

analyses:
  colrec:
    by: [stage]
    estimators:
      pohar_perme: {variance: relsurv}   # to compare with relsurv; the default allows for ties
      ederer2: {variance: relsurv}
      crude_probability: {variance: relsurv}
  colrec_stages_compared:
    by: [stage]
    times: [1, 4.99944]              # 1,826 days
    differences: {stage: 1}
    estimators: &compared
      pohar_perme: {}
      log_rank: {variance: relsurv}
  colrec_sites_compared:
    by: [site]
    times: [1, 4.99944]
    estimators: *compared

report:
  title: Colorectal cancer survival
