"""Runs under piecewise constant inputs, and their exact derivatives."""
