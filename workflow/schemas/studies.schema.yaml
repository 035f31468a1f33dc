$schema: https://json-schema.org/draft/2020-12/schema
$defs:
  share:
    type: number
    minimum: 0
    maximum: 1
    cure: Give a proportion, such as 0.3.
  remove:
    type: object
    additionalProperties: false
    required: [years]
    properties:
      variable: {$ref: "common.schema.yaml#/$defs/name", default: stage}
      years:
        type: array
        minItems: 1
        items:
          type: object
          additionalProperties: false
          required: [from, to, share]
          properties:
            from: {type: integer}
            to: {type: integer}
            share: {type: array, minItems: 1, maxItems: 2, items: {$ref: "#/$defs/share"}}
            by_level:
              type: object
              default: {}
              additionalProperties: {type: number, minimum: -1, maximum: 1}
  sensitivity:
    type: object
    additionalProperties: false
    properties:
      historical_stage:
        type: object
        additionalProperties: false
        properties:
          variable: {$ref: "common.schema.yaml#/$defs/name", default: stage}
          pre_window_start: {$ref: "common.schema.yaml#/$defs/date"}
          lowest: {$ref: "common.schema.yaml#/$defs/code"}
          highest: {$ref: "common.schema.yaml#/$defs/code"}
          conditions:
            type: array
            minItems: 1
            uniqueItems: true
            default: [impute, complete_cases, all_lowest, all_highest]
            items: {enum: [impute, complete_cases, all_lowest, all_highest]}
      not_at_random:
        type: array
        items:
          type: object
          additionalProperties: false
          required: [variable, levels]
          properties:
            variable: {$ref: "common.schema.yaml#/$defs/name"}
            levels: {$ref: "common.schema.yaml#/$defs/codes", minItems: 1}
            deltas:
              type: array
              minItems: 1
              maxItems: 40
              default: [-2, -1, -0.5, 0.5, 1, 2]
              items: {type: number, minimum: -20, maximum: 20}
            conclusions:
              type: array
              default: []
              items: {$ref: "#/$defs/conclusion"}
      cause_of_death:
        type: object
        additionalProperties: false
        properties:
          remove_known:
            type: array
            uniqueItems: true
            default: [0.1, 0.3, 0.5, 0.7, 0.9]
            items: {$ref: "#/$defs/share", exclusiveMinimum: 0, exclusiveMaximum: 1}
          reimpute_known: {type: boolean, default: true}
          reimpute_random: {type: boolean, default: true}
  conclusion:
    type: object
    additionalProperties: false
    required: [time]
    oneOf: [{required: [above]}, {required: [below]}]
    cure: A conclusion has a time, and either above or below.
    properties:
      group:
        type: object
        default: {}
        additionalProperties: {$ref: "common.schema.yaml#/$defs/code"}
      time: {type: number}
      above: {type: number, minimum: -1, maximum: 2}
      below: {type: number, minimum: -1, maximum: 2}
      estimator: {type: string}
      measure: {type: string}
      standard: {type: string}
      judge_by: {enum: [interval, estimate], default: interval}
