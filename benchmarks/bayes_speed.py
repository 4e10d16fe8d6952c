"""The whole command for 1,000 two-arm runs of `qbayes`, in units of one qiskit-algorithms stage."""

import os
import subprocess
import sys
import tempfile
import time

from peers import peer_stage, report

COMMAND = "run --means 0.29 0.3 --policy qbayes --noise sycamore --horizon 1e6 --jobs 1"


def command_seconds(runs, numba_cache):
    """CPU seconds, with compiled code kept in the folder `numba_cache`."""
    before = sum(os.times()[2:4])
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(
            [sys.executable, "-m", "qbandits", *COMMAND.split(), "--runs", runs, "--out", out],
            check=True,
            capture_output=True,
            env=os.environ | {"NUMBA_CACHE_DIR": numba_cache},
        )
    return sum(os.times()[2:4]) - before


def main():
    start = time.process_time()
    peer_stage()
    unit = time.process_time() - start
    with tempfile.TemporaryDirectory() as cache:
        first, later = command_seconds("1", cache), command_seconds("1000", cache)
    detail = f"{later:.1f} s; {first:.1f} s for a first run, which compiles; a stage {unit:.1f} s"
    report("1,000 runs of qbayes, in peer stages", later / unit, at_most=3, detail=detail)


if __name__ == "__main__":
    main()
