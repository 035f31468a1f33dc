# A national report on the simulated nation: each site by sex and stage, age, region and period.
registry:
  path: cases.csv
  columns:
    {id: id, sex: sex, age: age, diagnosis_date: diagnosis_date, exit_date: exit_date, status: status}
  status: {dead: [Dead], alive: [Alive]}
  variables:
    site: {}
    region: {}
    stage: {levels: [I, II, III, IV], missing: [Unknown]}
    age_group: {from: age, bands: [15, 45, 55, 65, 75]}
life_table: {path: life_table.csv, columns: {age: age, year: year, rate: rate}}
analyses:
  stage:
    for_each: &sites {variable: site}
    window: &recent {start: 2018-01-01, end: 2022-12-31}
    by: [sex, stage]
    margins: true
    standards: [icss1]
    imputation: {m: 30}
  age: {for_each: *sites, window: *recent, by: [sex, age_group]}
  region: {for_each: *sites, window: *recent, by: [region], times: [1, 5], standards: [icss1]}
  trend:
    for_each: {variable: site, window: {from: 2008, to: 2022, years: 3}}
    by: [sex, stage]
    margins: true
    times: [1, 5]
    standards: [icss1]
    imputation: {m: 30}
report: {title: Cancer survival in a simulated nation}
