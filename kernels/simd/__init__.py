"""Vector types and elementary functions."""
