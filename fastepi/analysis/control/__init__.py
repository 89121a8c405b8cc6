"""Optimal control: the functions of time, within bounds, that make a cost least."""
