"""Parse, check and describe a model."""
