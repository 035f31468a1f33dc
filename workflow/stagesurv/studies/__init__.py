"""Simulators, missingness mechanisms and the resampling study."""
