"""Fitting cascades: events with no baseline, which all descend from a first."""
