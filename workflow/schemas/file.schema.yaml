$schema: https://json-schema.org/draft/2020-12/schema
description: What the case files and the life table have in common.
$defs:
  column:
    description: A column's name, or a list of the names that it may have.
    type: [string, array]
    minLength: 1
    minItems: 1
    items: {$ref: "common.schema.yaml#/$defs/name"}
  encoding: {type: string}
  delimiter: {enum: [comma, semicolon, tab, bar, space]}
  decimal: {enum: [point, comma]}
  sheet: {type: string}
  column_names: {$ref: "common.schema.yaml#/$defs/names"}
  recode:
    type: object
    additionalProperties: {$ref: "common.schema.yaml#/$defs/codes"}
