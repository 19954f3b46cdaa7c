"""Loops over events that lie close in time."""
