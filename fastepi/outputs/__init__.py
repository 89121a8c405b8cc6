"""The language of `[outputs]`, and evaluating it for rows of parameter values."""
