"""Choosing settings from the data."""
