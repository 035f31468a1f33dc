"""The report's two layouts. Each is a recipe that says what to show, and calls `builders/`.

Analyses that the config lists one by one:
    analysis_pages.py      one analysis
    analysis_periods.py    an analysis that is repeated for several periods
    analysis_summary.py    the first pages of the report

A multi-site entry, such as the annual report:
    site_views.py          the estimates of each view of a site, which the others lay out
    site_pages.py          a site's pages, with site_tables.py and site_figures.py
    site_appendix.py       a site's share of the appendix
    site_summary.py        the first pages of the report

The annual report's incidence, mortality and prevalence:
    rate_pages.py          a site's share, with rate_figures.py
    rate_summary.py        the opening of the report
"""
