$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
properties:
  title: {type: string, minLength: 1, maxLength: 300, default: Cancer survival}
  registry: {type: string, maxLength: 300}
  introduction: {type: string}
  logo:
    type: string
    pattern: '(?i)\.(png|jpe?g|svg)\Z'
    cure: Give a PNG, JPEG or SVG file.
  paper: {enum: [a4, letter], default: a4}
  compare_with: {$ref: "common.schema.yaml#/$defs/name"}
  labels:
    type: object
    default: {}
    additionalProperties:
      type: object
      additionalProperties: false
      cure: "Write it as {title: Stage at diagnosis, levels: {1: Localised}}."
      properties:
        title: {$ref: "common.schema.yaml#/$defs/name"}
        levels:
          type: object
          additionalProperties: {$ref: "common.schema.yaml#/$defs/name"}
  publication:
    description: The defaults are in resources/publication_rules.yaml, as they depend on the preset.
    type: object
    default: {}
    additionalProperties: false
    properties:
      preset: {enum: [default, nordcan, none], default: default}
      min_patients: {$ref: "#/$defs/count"}
      min_deaths: {$ref: "#/$defs/count"}
      min_at_risk: {$ref: "#/$defs/count"}
      min_per_age_group: {$ref: "#/$defs/count"}
      max_standard_error:
        type: number
        minimum: 0
        exclusiveMaximum: 1
        cure: Give a proportion, such as 0.05 for five percentage points.
      hide_counts_below: {$ref: "#/$defs/count"}
      merge_age_groups_below: {$ref: "#/$defs/count"}
$defs:
  count: {type: integer, minimum: 0}
