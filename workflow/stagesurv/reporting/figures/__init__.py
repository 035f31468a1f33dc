"""Kinds of figure. Each is drawn from a tidy table, which is saved beside it."""
