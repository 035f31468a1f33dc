"""Estimators. Each module or package in `estimators` is one, under the name used in a config."""
