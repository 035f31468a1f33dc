"""Simulators, missingness mechanisms, resampling and sensitivity studies."""
