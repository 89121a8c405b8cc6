"""Sizes past which input is refused at once."""

FILE_BYTES = 16 * 2**20  # a model or study file
EXPRESSION_LENGTH = 100_000
EXPRESSION_DEPTH = 100
STATES = 4096
DAYS = 1_000_000
MEMBERS = 10**10
DIMENSIONS = 16
ELEMENTS = 2**19  # of a model's arrays together, and of any step in an expression
