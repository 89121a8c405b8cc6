"""Questions to a store: filters, summaries and re-simulation."""
