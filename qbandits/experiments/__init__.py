"""Experiment files, sweeps, workers and stored results."""
