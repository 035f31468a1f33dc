"""Incidence, mortality and prevalence: the parts of the annual report that are not survival.

`counting.py` decides which tumours count, and `tumours.py` gives each site its table of them.
`site.py` makes one site's tables, and `entry.py` joins those of all the sites.
"""
