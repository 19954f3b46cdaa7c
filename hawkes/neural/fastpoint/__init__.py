"""FastPoint: a network on a coarse grid, over streams that excite themselves."""
