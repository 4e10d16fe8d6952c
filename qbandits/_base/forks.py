"""A fork keeps Qiskit's and Aer's thread pools but not their threads, so using one would hang."""

import os
import sys


def survive_forks() -> None:
    """Mend every later fork of this process, and this process if it may be one."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_drop_lost_threads)
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing is not None and multiprocessing.parent_process() is not None:
        _drop_lost_threads()


def _drop_lost_threads() -> None:
    if "qiskit" in sys.modules:
        os.environ["QISKIT_IN_PARALLEL"] = "TRUE"  # as in Qiskit's own forks: Rust uses no threads
    # Aer 0.17 runs every job on this pool, and does not renew it.
    pool = getattr(sys.modules.get("qiskit_aer.jobs.utils"), "DEFAULT_EXECUTOR", None)
    if pool is not None and not all(thread.is_alive() for thread in vars(pool)["_threads"]):
        type(pool).__init__(pool, max_workers=1)
