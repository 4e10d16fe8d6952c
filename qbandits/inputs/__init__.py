"""Errors, limits, and the one way that users' files are read."""
