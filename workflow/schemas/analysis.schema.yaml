$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
properties:
  title: {type: string}
  select: {$ref: selection.schema.yaml, default: {}}
  window: {$ref: "#/$defs/period"}
  for_each:
    type: object
    additionalProperties: false
    minProperties: 1
    not: {required: [window, diagnosis_period]}
    cure: Give a variable, and either window or diagnosis_period.
    properties:
      variable: {$ref: "common.schema.yaml#/$defs/name"}
      levels: {$ref: "common.schema.yaml#/$defs/codes", minItems: 1}
      window: {$ref: "#/$defs/periods"}
      diagnosis_period: {$ref: "#/$defs/periods"}
    dependentRequired: {levels: [variable]}
  by: {$ref: "common.schema.yaml#/$defs/names", default: [], maxItems: 6}
  margins: {type: boolean, default: false}
  times:
    type: array
    default: [1, 5, 10]
    minItems: 1
    maxItems: 1000
    items: {$ref: "#/$defs/years"}
  max_follow_up: {$ref: "#/$defs/years"}
  confidence_level:
    type: number
    default: 0.95
    minimum: 0.5
    exclusiveMaximum: 1
    cure: Give a proportion, such as 0.9.
  standards:
    type: array
    default: [none]
    minItems: 1
    items:
      type: [string, object]
      additionalProperties: false
      if: {type: object}
      then:
        oneOf:
          - {required: [diagnosed_in], not: {anyOf: [{required: [name]}, {required: [weights]}]}}
          - {required: [name, age_groups, weights], not: {required: [diagnosed_in]}}
        cure: Give diagnosed_in, or else name, age_groups and weights.
      properties:
        diagnosed_in: {type: integer}
        name: {$ref: "common.schema.yaml#/$defs/name"}
        age_groups: {type: array, items: {type: number, exclusiveMinimum: 0}}
        weights: {type: array, items: {type: number, minimum: 0}}
  standardisation: {enum: [weighted_mean, individual_weights], default: weighted_mean}
  merge_age_groups_below: {type: integer, minimum: 0}
  conditional:
    type: array
    default: []
    items:
      type: object
      additionalProperties: false
      required: [given, more]
      properties:
        given: {$ref: "#/$defs/years"}
        more: {$ref: "#/$defs/years"}
  differences:
    type: object
    default: {}
    maxProperties: 1
    cure: "Name one `by` variable and its reference level, such as {stage: Localised}."
    additionalProperties: {$ref: "common.schema.yaml#/$defs/code"}
  estimators:
    description: Each estimator's module holds the schema of its options.
    type: object
    default: {pohar_perme: {}}
    minProperties: 1
    cure: "Write it as {pohar_perme: {}}."
    additionalProperties: {type: object}
  imputation: {$ref: imputation.schema.yaml}
  sensitivity: {$ref: "studies.schema.yaml#/$defs/sensitivity", default: {}}
  remove: {$ref: "studies.schema.yaml#/$defs/remove"}
$defs:
  years:
    type: number
    minimum: 0.001
    maximum: 100
    cure: Times are in years.
  period:
    type: object
    additionalProperties: false
    required: [start, end]
    properties:
      start: {$ref: "common.schema.yaml#/$defs/date"}
      end: {$ref: "common.schema.yaml#/$defs/date"}
  periods:
    type: object
    additionalProperties: false
    required: [from, to, years]
    properties:
      from: {type: integer, minimum: 1800, maximum: 2200}
      to: {type: integer, minimum: 1800, maximum: 2200}
      years: {type: integer, minimum: 1}
      step: {type: integer, minimum: 1}
