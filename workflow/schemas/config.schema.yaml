$schema: https://json-schema.org/draft/2020-12/schema
description: A stagesurv config. config/README.md explains every key.
type: object
additionalProperties: false
required: [registry, life_table, analyses]
properties:
  seed: {type: integer, minimum: 0, default: 2026}
  simulate:
    type: object
    additionalProperties: false
    required: [population]
    properties:
      population: {type: string}
      patients: {type: integer, minimum: 100, maximum: 20000000}
      seed: {type: integer, minimum: 0, default: 1}
  registry: {$ref: registry.schema.yaml}
  life_table: {$ref: life_table.schema.yaml}
  analyses:
    type: object
    minProperties: 1
    maxProperties: 1000
    propertyNames:
      pattern: '^[^\W_][\w.-]{0,79}(?<!\.)\Z'
      cure: It names files, so use up to 80 letters, digits, '_' and '-', and put other text in its title.
    additionalProperties: {$ref: analysis.schema.yaml}
  validation: {$ref: validation.schema.yaml}
  report: {$ref: report.schema.yaml, default: {}}
  execution:
    type: object
    default: {}
    additionalProperties: false
    properties:
      imputations_per_job: {type: integer, minimum: 1}
      share_with_group: {type: boolean, default: false}
      slurm:
        type: object
        default: {}
        additionalProperties: false
        properties:
          account: {$ref: "#/$defs/slurm_name"}
          partition: {$ref: "#/$defs/slurm_name"}
$defs:
  slurm_name:
    type: string
    pattern: '^\w[\w.,@-]*\Z'
    cure: Use letters, digits, '_', '.' and '-'.
