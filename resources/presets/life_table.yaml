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
# Eurostat's demo_mlifetable as TSV.
eurostat:
  years_in: columns
  columns: {age: age, rate: value}
  select: {indic_de: [DEATHRATE]}
# The Office for National Statistics' workbook, with a sheet for each period.
ons:
  years_in: sheets
  columns: {age: [age, x], rate: mx}
# The United Nations' World Population Prospects as CSV.
un:
  columns: {age: AgeGrp, year: Time, rate: mx}
# The World Health Organization's table for one country, with the years above the sexes.
who:
  years_in: columns
  columns: {age: Age Group, rate: value}
  select: {Indicator: [nMx]}
# The United States' Social Security Administration, with one path per sex.
ssa:
  columns: {age: x, year: Year, death: q(x)}
