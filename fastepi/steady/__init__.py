"""Reproduction numbers, equilibria and long-run behaviour, for many members at once."""
