# The annual report of a small simulated nation. Paths are relative to this file.
seed: 2026

# The four CSV files below are simulated anew in place of being read. Remove this to use your own.
simulate: {population: small_nation}

registry:
  path: cases.csv
  columns:                        # role: the column's name in the file
    id: id
    sex: sex
    age: age                      # or birth_date
    diagnosis_date: diagnosis_date
    exit_date: exit_date          # or follow_up
    status: status
  status: {dead: [Dead], alive: [Alive]}
  variables:                      # further columns; a blank is always missing
    icd10: {}                     # levels taken from the data
    region: {}
    stage: {levels: [I, II, III, IV], missing: [Unknown]}

life_table:
  path: life_table.csv
  columns: {age: age, year: year, rate: rate}   # or survival, or death
  by: [sex]

population:                       # mid-year residents, for incidence; optional
  path: population.csv
  columns: {age: age, year: year, population: population}
  by: [sex, region]

mortality:                        # deaths by underlying cause; optional
  path: deaths.csv
  columns: {site: icd10, age: age, year: year, deaths: deaths}
  by: [sex, region]

annual_report:                    # for anything else, add `analyses`
  site: icd10                     # ICD-10 codes get the built-in groups and their age standards
  stage: stage                    # imputed where it is missing
  region: region
  period_years: 5
  times: [1, 5, 10]               # years
  imputation: {m: 20}

report:
  title: Cancer in a simulated nation
  language: en                    # or fr, de, es
  text: text                      # a folder of your Markdown, which can quote the figures
  map: {path: regions.geojson, key: name}
