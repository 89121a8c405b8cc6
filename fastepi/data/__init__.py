"""Observed series, read from surveillance files or downloaded by name."""
