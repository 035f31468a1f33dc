"""Multiple imputation: models, chained equations, diagnostics."""
