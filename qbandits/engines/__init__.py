"""Engines turn a circuit and noise into measured outcomes."""
