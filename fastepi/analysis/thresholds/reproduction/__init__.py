"""The basic reproduction number of any model with marked infection flows."""
