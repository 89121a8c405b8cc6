"""Surveillance files and downloads."""
