# Keys of `life_table` for well-known layouts.
popmort:
  columns: {age: _age, year: _year, survival: prob}
nordcan:
  columns: {age: age, year: year, survival: prob}
  decimal: point
# Human Mortality Database: its death rates, or with one path per sex its life tables.
hmd:
  columns: {age: Age, year: Year, rate: {Female: Female, Male: Male}}
hmd_by_sex:
  columns: {age: Age, year: Year, rate: mx}
