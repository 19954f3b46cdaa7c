"""Which streams move together."""
