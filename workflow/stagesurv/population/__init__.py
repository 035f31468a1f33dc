"""The residents and their deaths by cause, from a statistics office's files to checked counts.

The files are read by the life tables' code, in `life_tables/rows.py`.

1. `cells` turns the rows of either file into one count for each level, year and group of ages. It
   matches the levels to the cases', and leaves out the totals.
2. `residents` and `deaths` do what only that file needs. `causes` has the ICD-10 codes of deaths.
3. `checks` compares the counts with the registry's `cases`.
4. `reading` runs these steps, and gives the `YearbookCounts` of `counts`.
"""
