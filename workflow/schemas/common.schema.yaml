$schema: https://json-schema.org/draft/2020-12/schema
$defs:
  code:
    description: A value as it stands in a file. It is read as text, so `no` and `01` are safe.
    type: [string, number, boolean]
  codes:
    type: array
    items: {$ref: "#/$defs/code"}
  name:
    type: string
    minLength: 1
  names:
    type: array
    items: {$ref: "#/$defs/name"}
    uniqueItems: true
  date:
    type: string
    format: date
