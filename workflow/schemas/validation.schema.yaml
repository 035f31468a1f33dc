$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
properties:
  analyses: {$ref: "common.schema.yaml#/$defs/names", minItems: 1}
  variable: {$ref: "common.schema.yaml#/$defs/name", default: stage}
  samples: {type: integer, minimum: 2, maximum: 100000, default: 200}
  patients: {type: integer, minimum: 100, maximum: 1000000}
  m: {type: integer, minimum: 2, maximum: 1000, default: 20}
  times:
    type: array
    default: [1, 2, 3, 4, 5]
    minItems: 1
    maxItems: 20
    items: {$ref: "analysis.schema.yaml#/$defs/years"}
  estimator: {enum: [pohar_perme, ederer2, observed, flexible_parametric], default: pohar_perme}
  standard: {$ref: "analysis.schema.yaml#/properties/standards/items", default: none}
  outcomes:
    type: array
    default: [flexible, nelson_aalen, keogh_morris]
    minItems: 1
    uniqueItems: true
    items: {$ref: "imputation.schema.yaml#/properties/outcome"}
  scales:
    type: array
    default: [auto, identity, log, cloglog, cloglog_complement]
    minItems: 1
    uniqueItems: true
    items: {$ref: "imputation.schema.yaml#/properties/pooling"}
  samples_per_job: {type: integer, minimum: 1, default: 25}
  mechanisms:
    type: array
    default: [falcaro_a, falcaro_b]
    minItems: 1
    items:
      type: [string, object]
      if: {type: string}
      then: {$ref: "#/$defs/built_in"}
      additionalProperties: false
      required: [name]
      not: {type: object, required: [intercept, share_missing]}
      cure: A mechanism has a name, and either an intercept or a share_missing.
      properties:
        name: {$ref: "common.schema.yaml#/$defs/name"}
        like: {$ref: "#/$defs/built_in"}
        share_missing: {type: number, minimum: 0.01, maximum: 0.95, cure: "Give a proportion, such as 0.5."}
        intercept: {type: number}
        time: {type: number}
        dead: {type: number}
        age: {type: number}
        age_squared: {type: number}
        levels:
          type: object
          additionalProperties: {type: object, additionalProperties: {type: number}}
$defs:
  built_in: {enum: [falcaro_a, falcaro_b, fitted]}
