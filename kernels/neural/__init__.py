"""Loops of the neural models."""
