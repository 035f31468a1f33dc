$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [path]
if: {not: {required: [preset]}}
then: {required: [columns]}
properties:
  path:
    description: One file, a list of files, or each sex with its file.
    type: [string, array, object]
    minItems: 1
    minProperties: 1
    items: {$ref: "common.schema.yaml#/$defs/name"}
    additionalProperties: {$ref: "common.schema.yaml#/$defs/name"}
  preset: {type: string}
  encoding: {$ref: "file.schema.yaml#/$defs/encoding"}
  delimiter: {$ref: "file.schema.yaml#/$defs/delimiter"}
  decimal: {$ref: "file.schema.yaml#/$defs/decimal"}
  sheet: {$ref: "file.schema.yaml#/$defs/sheet"}
  column_names: {$ref: "file.schema.yaml#/$defs/column_names"}
  columns:
    description: Further keys name the columns of `by` variables.
    type: object
    additionalProperties: {$ref: "file.schema.yaml#/$defs/column"}
    properties:
      age: {$ref: "file.schema.yaml#/$defs/column"}
      year: {$ref: "file.schema.yaml#/$defs/column"}
      rate: {$ref: "#/$defs/values"}
      survival: {$ref: "#/$defs/values"}
      death: {$ref: "#/$defs/values"}
  by: {$ref: "common.schema.yaml#/$defs/names", default: [sex]}
  recode: {type: object, additionalProperties: {$ref: "file.schema.yaml#/$defs/recode"}}
  per: {type: number, exclusiveMinimum: 0}
  time_unit: {enum: [years, days]}
$defs:
  values:
    description: One column, or each sex with its column.
    $ref: "file.schema.yaml#/$defs/column"
    type: [string, array, object]
    minProperties: 1
    additionalProperties: {$ref: "common.schema.yaml#/$defs/name"}
