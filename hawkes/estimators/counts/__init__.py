"""Fitting counts in bins."""
