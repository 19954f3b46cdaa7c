"""Loops of the tools for one stream at a time."""
