"""A long sweep on one worker and on two, each as a whole process."""

import tempfile
import time

from peers import process, report

SWEEP = "run --means 0.5 0.495 --policy thompson qucb-adaptive --noise sycamore --horizon 1e6"


def sweep_seconds(jobs):
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--runs", "400", "--jobs", str(jobs), "--out", folder]
        start = time.perf_counter()
        process("-m", "qbandits", *SWEEP.split(), *flags)
        return time.perf_counter() - start


if __name__ == "__main__":
    one, two = sweep_seconds(1), sweep_seconds(2)
    report(
        "two workers, times faster",
        one / two,
        at_least=1.7,
        detail=f"{one:.0f} s, then {two:.0f} s",
    )
