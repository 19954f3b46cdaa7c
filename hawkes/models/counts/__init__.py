"""A Hawkes process that is seen as counts in bins. docs/counts.md has the method."""
