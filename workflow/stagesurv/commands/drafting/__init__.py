"""Draft a commented config from the columns and values of a registry's files.

What the files prove is written plainly. A guess that can change a number is marked CHECK, and what
the files cannot tell is left as a placeholder. The package `profiling` says what each column of the
case files is, and this one puts that into words.

`config.py` puts the draft together, from lines that `lines.py` formats. `case_files.py` finds how
the case files belong together. `times.py`, `status.py` and `variables.py` write how their values
are coded. For the life table, `life_table_columns.py` guesses the layout, and `life_table.py`
writes and tries the keys.
"""
