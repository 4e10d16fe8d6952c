"""Oracles, Grover iterates and amplitude estimation, in u1/u2/u3/cx."""
