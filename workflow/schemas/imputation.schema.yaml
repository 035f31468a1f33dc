$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
properties:
  m: {type: integer, minimum: 2, maximum: 1000}
  outcome: {type: string, default: flexible}
  pooling: {enum: [auto, identity, log, cloglog, cloglog_complement], default: auto}
  iterations: {type: integer, minimum: 1, maximum: 500, default: 10}
  predictors: {$ref: "#/$defs/predictors"}
  auxiliary: {$ref: "#/$defs/predictors", default: []}
  pick_predictors:
    type: object
    additionalProperties: false
    properties:
      min_correlation: {type: number, minimum: 0, maximum: 1, default: 0.1}
      min_usable: {type: number, minimum: 0, maximum: 1, default: 0}
  variables:
    description: A list of names, or each name with its options.
    type: [array, object]
    items: {$ref: "common.schema.yaml#/$defs/name"}
    uniqueItems: true
    cure: Write it as a list, such as [stage].
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        method: {type: string}
        outcome: {type: string}
        predictors: {$ref: "#/$defs/predictors"}
        where: {$ref: "#/$defs/tests"}
  visit_order: {$ref: "common.schema.yaml#/$defs/names", default: []}
  derived:
    type: object
    default: {}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [rules]
      properties:
        levels: {$ref: "common.schema.yaml#/$defs/codes", uniqueItems: true}
        rules:
          type: array
          minItems: 1
          items:
            type: object
            additionalProperties: false
            oneOf: [{required: [then]}, {required: [copy]}]
            not: {required: [all, any]}
            cure: A rule has `then` or `copy`, and at most one of `all` and `any`.
            properties:
              all: {$ref: "#/$defs/tests"}
              any: {$ref: "#/$defs/tests"}
              then: {$ref: "common.schema.yaml#/$defs/code"}
              copy: {$ref: "common.schema.yaml#/$defs/name"}
$defs:
  tests:
    description: Each variable with a level, a list of levels, or bounds.
    type: object
    minProperties: 1
    additionalProperties:
      type: [string, number, boolean, array, object]
      items: {$ref: "common.schema.yaml#/$defs/code"}
      minItems: 1
      minProperties: 1
      additionalProperties: false
      properties:
        from: {type: number}
        to: {type: number}
        above: {type: number}
        below: {type: number}
  factor:
    type: [string, object]
    additionalProperties: false
    required: [variable]
    properties: &factor
      variable: {$ref: "common.schema.yaml#/$defs/name"}
      df: {type: integer, minimum: 1, maximum: 10}
      categorical: {type: boolean}
  predictors:
    type: array
    items:
      type: [string, object]
      additionalProperties: false
      if: {type: object}
      then:
        oneOf: [{required: [variable]}, {required: [interaction], maxProperties: 1}]
        cure: A predictor has either `variable` or `interaction`.
      properties:
        <<: *factor
        interaction: {type: array, minItems: 2, maxItems: 3, items: {$ref: "#/$defs/factor"}}
