"""A study's members in a store: running them, and asking about them."""
