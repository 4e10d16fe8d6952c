"""Moved to `meter`."""

from qbandits.bandits.meter import arm_count, arm_oracle, linear_oracle, widest_oracle

__all__ = ["arm_count", "arm_oracle", "linear_oracle", "widest_oracle"]
