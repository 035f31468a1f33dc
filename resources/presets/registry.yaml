# Keys of `registry` for well-known exports. A list holds the names that a column has in different
# editions. Variables, rules and the cause are used only if the file has their column.
# Of `age` and `birth_date`, the birth date is used if every row has one.
# `for_groups_of` gives its keys to each variable of the user's that recodes its column.
seer:
  columns:
    patient: Patient ID
    sequence: Sequence number
    sex: Sex
    age:   # the most exact first
      - Age at diagnosis
      - Age recode with single ages and 100+
      - Age recode with single ages and 90+
      - Age recode with single ages and 85+
      - Age recode with <1 year olds and 90+
      - Age recode with <1 year olds
    diagnosis_date: {year: Year of diagnosis}
    follow_up: Survival months
    status: [Vital status recode (study cutoff used), Vital status recode]
  units: {age: completed_years, follow_up: completed_months}
  unknown: {age: [Unknown, 999], follow_up: [Unknown, 9999, Blank(s)]}
  status: {dead: [Dead], alive: [Alive]}
  cause:
    column: SEER cause-specific death classification
    cancer: [Dead (attributable to this cancer dx)]
    other: [Alive or dead of other cause]
    missing: [Dead (missing/unknown COD), N/A not seq 0-59, N/A not first tumor]
  variables:
    stage:
      column:
        - Combined Summary Stage (2004+)
        - Combined Summary Stage with Expanded Regional Codes (2004+)
        - Combined Summary Stage (1998-2017)
        - SEER Combined Summary Stage 2000 (2004-2017)
        - Summary stage 2000 (1998-2017)
        - Summary stage 2000 (1998+)
        - Derived Summary Stage 2018 (2018+)
        - SEER historic stage A (1973-2015)
        - Summary stage
      next_column_if: [Blank(s)]   # outside the years that a column covers
      levels: [Localized, Regional, Distant]
      further_levels: [Localized/regional (Prostate cases)]
      recode:
        Localized: [Localized only]
        Regional:
          - Regional by direct extension only
          - Regional lymph nodes involved only
          - Regional by both direct extension and lymph node involvement
          - Regional, NOS
        Distant: [Distant site(s)/node(s) involved]
      missing:
        - Unknown/unstaged
        - Unknown/unstaged/unspecified/DCO
        - Unstaged
        - Blank(s)
      exclude: [In situ, Not applicable/Benign/Borderline]
    topography: {column: [Primary Site - labeled, Primary Site], icd_letter: C}
    histology: {column: [Histologic Type ICD-O-3, histology]}
    behaviour: {column: [Behavior recode for analysis, Behavior code ICD-O-3, behaviour]}
  for_groups_of:
    column: [Primary Site - labeled, Primary Site]
    icd_letter: C
    instead:
      Haematological: {histology: [9590-9993]}
      Mesothelioma: {histology: [9050-9055]}
      Kaposi sarcoma: {histology: [9140-9140]}
  rules:
    exclude:
      not malignant:
        where:
          behaviour:
            [Benign, Borderline malignancy, In situ, No longer reportable in ICD-O-3, 0, 1, 2]
        unless: [{topography: [C67]}, {histology: [9421-9422]}]
    death_certificate_only: {column: Type of Reporting Source, values: [Death certificate only]}
    autopsy: {column: Type of Reporting Source, values: [Autopsy only]}

nordcan:
  columns:
    id: tum
    patient: pat
    sequence: tum_sequence
    sex: sex
    birth_date: date_of_birth
    diagnosis_date: date_of_incidence
    exit_date: end_of_followup
    status: vit_sta
  status: {dead: [2], alive: [1, 3], unknown: [9]}
  variables:
    sex: {labels: {1: Male, 2: Female, 3: Other}}
    topo: {icd_letter: C}
    morpho: {}
    beh: {}
    region: {}
  for_groups_of:
    column: topo
    icd_letter: C
    instead:
      Haematological: {morpho: [9590-9993]}
      Mesothelioma: {morpho: [9050-9055]}
      Kaposi sarcoma: {morpho: [9140-9140]}
  rules:
    age: {to: 89}
    exclude:
      not malignant:
        where: {beh: [0, 1, 2]}
        unless:
          - {topo: [C65-C68], morpho: [8010-8010, 8120-8120, 8130-8130]}
          - {topo: [C70-C72, C75.1-C75.3], beh: [0, 1]}
          - {morpho: [9740-9741, 9765-9769, 9950-9989], beh: [1]}
      basal cell carcinoma: {where: {morpho: [8090-8098]}}
      breast cancer in a man:
        where: {topo: [C50], sex: [Male]}
        unless: [{morpho: [9590-9993]}]
    death_certificate_only: {column: bod, values: [0]}
    autopsy: {column: autopsy, values: [1]}

# The names are the items' naaccrId.
naaccr_xml:
  columns:
    id: tumorRecordNumber
    patient: patientIdNumber
    sequence: sequenceNumberCentral
    sex: [sex, sexAssignedAtBirth]
    age: ageAtDiagnosis
    birth_date: dateOfBirth
    diagnosis_date: dateOfDiagnosis
    exit_date: dateOfLastContact
    status: vitalStatus
  units: {age: completed_years}
  unknown: {age: [999]}
  dates: {partial: midpoint}
  status: {dead: [0, 4], alive: [1]}   # SEER once wrote 4 for dead
  cause: {column: seerCauseSpecificCod, cancer: [1], other: [0], missing: [8, 9]}
  variables:
    # 5 and 6 give the sex at birth. No life table has rates for the other codes.
    sex: {labels: {1: Male, 2: Female, 5: Male, 6: Female}, missing: [3, 4, 9]}
    stage:
      column:
        - derivedSummaryStage2018
        - summaryStage2018
        - derivedSs2000
        - seerSummaryStage2000
        - derivedSs1977
        - seerSummaryStage1977
      next_column_if: [9]
      labels:
        0: In situ
        1: Localized
        2: Regional
        3: Regional
        4: Regional
        5: Regional
        7: Distant
        8: Not applicable/Benign/Borderline
        9: Unknown
      levels: [Localized, Regional, Distant]
      missing: [Unknown]
      exclude: [In situ, Not applicable/Benign/Borderline]
    topography: {column: primarySite}
    histology: {column: histologicTypeIcdO3}
    behaviour: {column: behaviorCodeIcdO3}
  for_groups_of:
    column: primarySite
    instead:
      Haematological: {histology: [9590-9993]}
      Mesothelioma: {histology: [9050-9055]}
      Kaposi sarcoma: {histology: [9140-9140]}
  rules:
    exclude:
      not malignant: {where: {behaviour: [0, 1, 2]}, unless: [{topography: [C67], behaviour: [2]}]}
      sex is unknown or other: {where: {sex: [3, 4, 9]}}
    death_certificate_only: {column: typeOfReportingSource, values: [7]}
    autopsy: {column: typeOfReportingSource, values: [6]}

# CanReg5 exports a column under its short, standard, full or English name, as the user chooses.
# These are the names in its training registry, from which most registries start.
canreg5:
  columns:
    id: TumourID
    patient: [RegNo, PatientID, Registry Number, Reg.No., PatientIDTumourTable]
    sequence: [MPSeq, MultPrimSeq, MP Seq, M.P.Seq.]
    sex: Sex
    age: Age
    birth_date: [BirthD, BirthDate, Birth date]
    diagnosis_date: [InciD, IncidenceDate, Incidence date, Incid.Date]
    exit_date: [DLC, Lastcontact, Date last contact, Last Con.]
    status: [Stat, Stat*, VitalStatus, Status]
  units: {age: completed_years}
  unknown:
    age: [99, 999]   # by whether the registry gives it two digits or three
    diagnosis_date: [99999999]
    exit_date: [99999999]
  dates: {partial: midpoint}
  status: {dead: [2], alive: [1], unknown: [9]}
  variables:
    sex: {labels: {1: Male, 2: Female}, missing: [9]}
    icd10: {column: [I10, ICD10, ICD-10]}
    topography: {column: [Top, Topography, Topog.], icd_letter: C}
    histology: {column: [Mor, Morphology, Morpg.]}
    behaviour: {column: [Beh, Behaviour, Behav.]}
    record_status: {column: [RecS, TumourRecordStatus, Record status, RecordStatus, Rec.Stat.]}
    obsolete: {column: ObsoleteFlagTumourTable}
  for_groups_of:
    column: [Top, Topography, Topog.]
    icd_letter: C
    instead:
      Haematological: {histology: [9590-9993]}
      Mesothelioma: {histology: [9050-9055]}
      Kaposi sarcoma: {histology: [9140-9140]}
  rules:
    exclude:
      # CanReg5's own tables count only the confirmed records that are not obsolete.
      deleted record: {where: {record_status: [2, Deleted]}, first: true}
      obsolete record: {where: {obsolete: [1]}, first: true}
      pending record: {where: {record_status: [0, Pending]}, first: true}
      not malignant: {where: {behaviour: [0, 1, 2]}}
      sex is unknown: {where: {sex: [9, Unknown]}}
    death_certificate_only: {column: [Bas, BasisDiagnosis, Basis diagnosis, Basis Diag.], values: [0]}
