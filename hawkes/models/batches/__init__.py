"""Tied events as arrivals that each bring a batch."""
