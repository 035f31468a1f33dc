$schema: https://json-schema.org/draft/2020-12/schema
description: Each variable with a value, a list of values or ICD ranges, or a range of numbers.
type: object
additionalProperties:
  $ref: "#/$defs/range"
  type: [string, number, boolean, array, object]
  minItems: 1
  items: {$ref: "common.schema.yaml#/$defs/code"}
$defs:
  range:
    type: object
    additionalProperties: false
    minProperties: 1
    properties:
      from: {type: number}
      to: {type: number}
