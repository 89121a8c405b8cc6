"""Statistics that are summed over a stream of members."""
