"""The pages of an entry whose sites, periods and views are gathered, such as the annual report."""
