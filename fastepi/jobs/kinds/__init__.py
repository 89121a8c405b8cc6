"""The kinds of study: one file for each, and one row for each in `catalogue`."""
