"""Loops that draw events."""
