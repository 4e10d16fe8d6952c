"""Quantum multi-armed and linear bandits at gate level, on Qiskit Aer, under noise.

The public API is the names in `__all__`, which `__init__.pyi` lists. Each is imported when it is
first used, so that importing the package does not wait for Qiskit.
"""

import lazy_loader

from qbandits._base import forks as _forks

_forks.survive_forks()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
