"""Intensities and log-likelihoods, as passes over the events."""
