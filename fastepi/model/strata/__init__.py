"""Dimensions and arrays, and how they expand to scalars."""
