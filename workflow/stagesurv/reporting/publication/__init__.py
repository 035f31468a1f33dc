"""The publication rules' effect on the report's counts."""
