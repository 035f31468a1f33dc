"""Population life tables, from a statistics office's file to the rates that estimators look up.

1. `rows` turns any usual layout into rows, with `layouts` and `labels`. It also reads the files of
   the package `population`. `reading` gives the rows their strata and `bands`. `counts` does the
   same for deaths and populations, which `smoothing` turns into rates with `counts_model`.
2. `checking` lays the rows out in a `grid`, and checks the table alone, with `units`,
   `cell_checks` and `year_checks`.
3. `mortality` puts the table in the cases' terms, with `matching` and `coverage`. Only then is it
   known which of its faults matter.
4. `life_table` has the `LifeTable` that estimators use.

Jobs that fan out load `life_table`, so neither it nor this file imports the other modules.
"""
