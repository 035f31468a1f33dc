"""Entries whose sites, periods and views are gathered into one table, such as the annual report."""
