# The analysis of Morisot et al. (2015) on a simulated cohort shaped like theirs: half of the
# causes of death are missing, and so are many of the variables that predict them.
seed: 2026
simulate: {population: prostate}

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
  cause: {column: cause, cancer: [Cancer], other: [Other]}
  variables:
    psa: {type: number}
    cT: {levels: [1, 2a, 2b, 2c, 3-4]}
    cN: {levels: [0, 1]}
    cM: {levels: [0, 1]}
    gleason: {levels: [2-6, 7, 8-10]}
    treatment: {levels: [Surgery, Radiotherapy, Surveillance, Hormones]}
    pT: {levels: [2a, 2b, 2c, 3-4]}
    pN: {levels: [0, 1]}
    psa_after: {type: number}

life_table:
  path: life_table.csv
  columns: {age: age, year: year, rate: rate}
  by: [sex]

analyses:
  prostate:
    by: [age_group]
    times: [1, 3, 5, 10]
    estimators: {observed: {}, pohar_perme: {}, cause_specific: {}}
    imputation:
      m: 20
      iterations: 20
      outcome: none                 # as in the paper; the default keeps survival in the model
      pooling: cloglog_complement   # the paper's scale
      visit_order: [psa, cT, cN, cM, gleason, treatment, pT, pN, psa_after, cause]
      variables:                    # the paper's predictor matrix, row by row
        cause:
          predictors: [age, psa, cM, treatment, gleason, psa_after, T_new, N_new, damico]
        psa: {predictors: [age, cT, cN, cM, gleason]}
        cT: {predictors: [age, psa, gleason]}
        cN: {predictors: [age, psa, cT, cM, gleason, psa_after, T_new, damico]}
        cM: {predictors: [age, psa, cT, gleason]}
        treatment: {predictors: [age, psa, cT, cN, cM, gleason, damico]}
        gleason: {predictors: [age, psa, cN, cM, treatment, T_new]}
        pT: {predictors: [age, cT, cM, treatment], where: {treatment: Surgery}}
        pN: {predictors: [age, cT, cM, treatment], where: {treatment: Surgery}}
        psa_after: {predictors: [age, psa, cM, treatment, T_new]}
      derived:                      # the first rule that holds gives the level
        T_new:
          levels: [1, 2a, 2b, 2c, 3-4]
          rules: [{all: {treatment: Surgery}, copy: pT}, {copy: cT}]
        N_new:
          rules: [{all: {treatment: Surgery}, copy: pN}, {copy: cN}]
        damico:
          levels: [Low, Intermediate, High, N+ or M+]
          rules:
            - {any: {cN: 1, cM: 1}, then: N+ or M+}
            - {any: {psa: {above: 20}, gleason: 8-10, cT: [2c, 3-4]}, then: High}
            - {all: {psa: {to: 10}, gleason: 2-6, cT: [1, 2a]}, then: Low}
            - {then: Intermediate}
        age_group:
          rules:
            - {all: {age: {below: 65}}, then: Under 65}
            - {all: {age: {below: 70}}, then: 65 to 69}
            - {then: 70 and over}
    sensitivity:
      cause_of_death: {}
      not_at_random:
        - variable: cause
          levels: [cancer]
          deltas: [-1, 1, 2]
          conclusions: [{estimator: cause_specific, time: 5, above: 0.94}]

report:
  title: Prostate cancer survival with missing causes of death (simulated)
  labels:
    psa: {title: PSA at diagnosis}
    psa_after: {title: PSA after treatment}
    damico: {title: d'Amico group}
