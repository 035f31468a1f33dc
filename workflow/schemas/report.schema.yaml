$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
properties:
  title: {type: string, default: Cancer survival}
  logo: {$ref: "common.schema.yaml#/$defs/name"}
  compare_with: {$ref: "common.schema.yaml#/$defs/name"}
  publication:
    type: object
    default: {}
    additionalProperties: false
    properties:
      merge_age_groups_below: {type: integer, minimum: 0}
