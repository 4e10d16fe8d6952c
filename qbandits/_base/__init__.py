"""Errors, checks, limits, compiling and atomic writes."""
