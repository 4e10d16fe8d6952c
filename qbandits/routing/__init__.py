"""Placing, routing, translating and scheduling blocks for a calibration.

Every choice is made from an `Outline`, which holds none of an oracle's angles. So the gates, their
qubits and their times are the same for all oracles of one shape, and a learner may be told them.
"""
