"""Branches of equilibria against one parameter, and the points where they change."""
