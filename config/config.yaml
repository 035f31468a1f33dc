# The annual survival report of a small simulated nation. Paths are relative to this file.
seed: 2026

# The two files below are simulated anew in place of being read. Remove this to use your own.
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

annual_report:                    # for anything else, add `analyses`
  site: icd10                     # ICD-10 codes get the built-in groups and their age standards
  stage: stage                    # imputed where it is missing
  region: region
  period_years: 5
  times: [1, 5, 10]               # years
  imputation: {m: 20}

report:
  title: Cancer survival in a simulated nation
  language: en                    # or fr, de, es
