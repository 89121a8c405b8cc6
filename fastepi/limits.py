"""Sizes past which input is refused at once."""

FILE_BYTES = 16 * 2**20  # a model or study file
EXPRESSION_LENGTH = 100_000
EXPRESSION_DEPTH = 100
STATES = 4096
DAYS = 1_000_000
MEMBERS = 10**10
