"""Multiple imputation: models, chained equations, diagnostics."""

LEAST_IMPUTATIONS = 20
