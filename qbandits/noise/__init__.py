"""Noise descriptions, and the Aer noise models that they become."""
