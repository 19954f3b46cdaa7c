"""Estimators that match cumulants."""
