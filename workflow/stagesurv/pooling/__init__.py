"""Rubin's rules and their scales."""
