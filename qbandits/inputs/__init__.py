"""Errors, limits, and the one way that files are read and written."""
