"""Finds what each column of a case file is, from its values.

A role is what a column is used for, such as the date of diagnosis. `roles.FileProfile` gives every
role its column. `stagesurv init` drafts a config from that, and `stagesurv check` compares any
config with it.

| module | job |
| --- | --- |
| `columns.py` | takes a sample of the rows, and reads each column as levels and as numbers |
| `readings.py` | reads columns as dates, ages and lengths of time, in every way that is possible |
| `choice.py` | chooses among scored options, and finds the rivals. Names only break ties |
| `outcomes.py` | scores the ends of follow-up together with the vital statuses |
| `ages.py` | scores the ages and the dates of birth |
| `timeline.py` | scores whole assignments of diagnosis, end of follow-up, status and age |
| `status.py` | says what each code of the vital status means |
| `tumours.py`, `people.py` | find site and stage, and sex and the identifiers |
| `rivals.py` | orders the columns that a preset lists for one role |
"""
