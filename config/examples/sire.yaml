# 8,243 simulated women with rectal cancer, from the Finnish Cancer Registry's R package popEpi.
# The files are not part of stagesurv. These paths find them in a folder shared/ beside the checkout.
registry:
  path: ../../../shared/data/sire.csv
  columns: {sex: sex, birth_date: bi_date, diagnosis_date: dg_date, exit_date: ex_date, status: status}
  status: {dead: [1, 2], alive: [0]}

life_table:
  path: ../../../shared/data/popmort_fi.csv
  columns: {age: agegroup, year: year, rate: haz}
  by: [sex]

analyses:
  sire:
    title: Period 2008 to 2012
    window: {start: 2008-01-01, end: 2012-12-31}
    standards: [none, icss1]
    conditional: [{given: 1, more: 5}]
    estimators:
      pohar_perme: {variance: relsurv}   # to compare with popEpi; the default allows for ties
  sire_trend:
    title: Successive periods
    for_each: {window: {from: 2001, to: 2012, years: 4}}
    times: [1, 5]
    standards: [icss1]

report:
  title: Rectal cancer survival in simulated women
