$schema: https://json-schema.org/draft/2020-12/schema
description: Keys that a preset may set have no default here, so that the user's own can be told apart.
type: object
additionalProperties: false
required: [path]
if: {not: {required: [preset]}}
then: {required: [columns, status]}
properties:
  path: {$ref: "common.schema.yaml#/$defs/names", minItems: 1}
  preset: {type: string}
  encoding: {$ref: "file.schema.yaml#/$defs/encoding"}
  delimiter: {$ref: "file.schema.yaml#/$defs/delimiter"}
  decimal: {$ref: "file.schema.yaml#/$defs/decimal"}
  sheet: {$ref: "file.schema.yaml#/$defs/sheet"}
  column_names: {$ref: "file.schema.yaml#/$defs/column_names"}
  columns:
    type: object
    additionalProperties: false
    properties:
      id: {$ref: "#/$defs/column"}
      patient: {$ref: "#/$defs/column"}
      sequence: {$ref: "#/$defs/column"}
      sex: {$ref: "#/$defs/column"}
      age: {$ref: "#/$defs/column"}
      birth_date: {$ref: "#/$defs/date_column"}
      diagnosis_date: {$ref: "#/$defs/date_column"}
      exit_date: {$ref: "#/$defs/date_column"}
      follow_up: {$ref: "#/$defs/column"}
      status: {$ref: "#/$defs/column"}
  units:
    type: object
    additionalProperties: false
    properties:
      age: {$ref: "#/$defs/unit"}
      follow_up: {$ref: "#/$defs/unit"}
  unknown:
    type: object
    additionalProperties: false
    properties:
      age: {$ref: "#/$defs/codes"}
      follow_up: {$ref: "#/$defs/codes"}
      birth_date: {$ref: "#/$defs/codes"}
      diagnosis_date: {$ref: "#/$defs/codes"}
      exit_date: {$ref: "#/$defs/codes"}
  dates:
    type: object
    additionalProperties: false
    properties:
      order: {enum: [dmy, mdy, ymd]}
      two_digit_years_until: {type: integer, minimum: 1900, maximum: 2200}
      day_numbers: {enum: [excel, stata, sas, r]}
      partial: {enum: [midpoint]}
  status:
    type: object
    additionalProperties: false
    properties:
      dead: {$ref: "#/$defs/codes"}
      alive: {$ref: "#/$defs/codes"}
      unknown: {$ref: "#/$defs/codes"}
  cause:
    type: [object, "null"]
    additionalProperties: false
    required: [column, cancer]
    properties:
      column: {$ref: "#/$defs/column"}
      cancer: {$ref: "#/$defs/codes"}
      other: {$ref: "#/$defs/codes"}
      missing: {$ref: "#/$defs/codes"}
  variables:
    type: object
    default: {}
    maxProperties: 200
    additionalProperties:
      type: object
      additionalProperties: false
      dependentRequired: {from: [bands], ordinal: [levels]}
      properties:
        column: {$ref: "#/$defs/column"}
        type: {enum: [category, number]}
        levels: {$ref: "#/$defs/codes", minItems: 1, uniqueItems: true}
        ordinal: {type: boolean}
        missing: {$ref: "#/$defs/codes"}
        exclude: {$ref: "#/$defs/codes"}
        labels: {type: object, additionalProperties: {$ref: "common.schema.yaml#/$defs/code"}}
        recode: {$ref: "file.schema.yaml#/$defs/recode"}
        other: {$ref: "common.schema.yaml#/$defs/code"}
        icd_letter: {type: string, pattern: '^[A-Za-z]\Z', cure: "Give one letter, such as C."}
        from: {$ref: "common.schema.yaml#/$defs/name"}
        bands: {type: array, minItems: 1, uniqueItems: true, items: {type: number}}
  rules:
    type: object
    default: {}
    additionalProperties: false
    properties:
      age: {$ref: "selection.schema.yaml#/$defs/range"}
      death_certificate_only: {$ref: "#/$defs/flag"}
      autopsy: {$ref: "#/$defs/flag"}
      first_tumour:
        type: object
        additionalProperties: false
        properties:
          per: {$ref: "common.schema.yaml#/$defs/names", default: []}
      end_of_follow_up: {$ref: "common.schema.yaml#/$defs/date"}
      living_exit_date: {$ref: "common.schema.yaml#/$defs/date"}
      no_follow_up: {enum: [exclude, half_day]}
      unknown_status: {enum: [exclude, censor, invalid]}
      invalid_records: {enum: [stop, set_aside]}
$defs:
  codes: {$ref: "common.schema.yaml#/$defs/codes"}
  column: {$ref: "file.schema.yaml#/$defs/column"}
  date_column:
    $ref: "file.schema.yaml#/$defs/column"
    type: [string, array, object]
    additionalProperties: false
    required: [year]
    dependentRequired: {day: [month]}
    properties:
      year: {$ref: "#/$defs/column"}
      month: {$ref: "#/$defs/column"}
      day: {$ref: "#/$defs/column"}
  unit: {enum: [days, months, completed_months, years, completed_years]}
  flag:
    type: [object, "null"]
    additionalProperties: false
    required: [column, values]
    properties:
      column: {$ref: "#/$defs/column"}
      values: {$ref: "#/$defs/codes"}
