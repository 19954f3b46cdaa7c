"""Error bars and tests of edges."""
