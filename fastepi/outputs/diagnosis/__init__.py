"""Why one member failed, in the model's own names, and what would cure it."""
