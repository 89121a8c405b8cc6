"""The part of a page that shows the model."""
