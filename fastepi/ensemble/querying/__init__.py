"""Questions to a store: filters, summaries, exports and re-simulation."""
