"""Estimators turn measured outcomes into a mean and an interval."""
