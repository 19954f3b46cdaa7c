"""Numerical solvers, and the loop that they run in."""
