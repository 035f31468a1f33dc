"""The registry's words: the Markdown files of `report.text`, and the figures that they quote.

    folder.py         finds and decodes the files
    markdown.py       turns one file into blocks of the document
    placeholders.py   the syntax of a placeholder, with its measures and keys
    sites.py          the names by which files and placeholders may call a site
    checking.py       all that can be checked before anything is estimated
    quoting.py        looks up the published figure of a placeholder
    quoting_rates.py  does so for incidence, mortality and prevalence
    choosing.py       the period, group and method that its keys mean
    placing.py        puts the blocks into the report

The Snakefile imports the first five, so they must not import pandas.
"""
