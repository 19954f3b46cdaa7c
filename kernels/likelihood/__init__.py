"""Loops behind intensities, likelihoods and their derivatives."""
