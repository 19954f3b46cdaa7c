"""Exact samplers, and the driver that they share."""
