"""From a cohort and its settings to results. Scripts, notebook and studies all come here."""
