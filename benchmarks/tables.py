"""Logs of a million rows, loaded as arms, against pandas reading and grouping the same file."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from peers import report, seconds

import qbandits as qb

ROWS = 10**6


def logs():
    rng = np.random.default_rng(0)
    arms = np.char.add("variant ", rng.integers(10, size=ROWS).astype(str))
    clicks = pd.DataFrame({"arm": arms, "reward": rng.integers(2, size=ROWS)})
    revenue = clicks.assign(reward=rng.gamma(2.0, size=ROWS))
    events = clicks.assign(
        time=pd.date_range("2024-01-01", periods=ROWS, freq="s"),
        user=rng.integers(10**6, size=ROWS),
        propensity=rng.random(ROWS).round(4),
    )
    return {"clicks": clicks, "revenues": revenue, "clicks among five columns": events}


def compare(name, path):
    def ours():
        return [arm.mean for arm in qb.load_arms(path)]

    def theirs():
        return pd.read_csv(path).groupby("arm", sort=False)["reward"].mean()

    np.testing.assert_allclose(ours(), theirs())
    own, peer = seconds(ours, 3), seconds(theirs, 3)
    detail = f"{own:.2f} s against {peer:.2f} s, {path.stat().st_size / 1e6:.0f} MB"
    report(f"{name}, in pandas' times", own / peer, at_most=5, detail=detail)


if __name__ == "__main__":
    warnings.simplefilter("ignore", qb.QBanditsWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name, log in logs().items():
            log.to_csv(Path(folder, "log.csv"), index=False)
            compare(name, Path(folder, "log.csv"))
