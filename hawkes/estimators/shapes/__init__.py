"""Fits on a basis that is not exponential: the weights, the choice of the shapes, and the penalties."""
