"""Time and memory at usual sizes and at ten times them, each as a whole process."""

import tempfile
from pathlib import Path

import numpy as np
from peers import process

RNG = np.random.default_rng(0)


def arms(count):
    return ["--means", *map(str, RNG.uniform(0.1, 0.9, count))]


def actions(folder, count, dimension):
    rows = RNG.uniform(0, 1, (count + 1, dimension)) ** 2
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    path = Path(tempfile.mkdtemp(dir=folder)) / "actions.csv"
    np.savetxt(path, rows[1:], delimiter=",")
    return ["--actions", path, "--theta", *map(str, rows[0])]


def main():
    on_arms = ["--policy", "qucb", "qucb-adaptive", "thompson", "--runs", "2"]
    on_actions = ["--policy", "qlinucb", "qlinucb-adaptive", "lints", "--runs", "2"]
    print("| grown | usual | ten times |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        cases = {
            "arms, from 10": lambda k: [*arms(10 * k), *on_arms],
            "actions, from 50": lambda k: [*actions(folder, 50 * k, 2), *on_actions],
            "dimension, from 5": lambda k: [*actions(folder, 50, 5 * k), *on_actions],
            "runs, from 100": lambda k: [*arms(2), "--runs", str(100 * k)],
        }
        for name, flags in cases.items():
            cells = []
            for factor in (1, 10):
                common = ["--noise", "sycamore", "--horizon", "1e6", "--jobs", "1"]
                out = tempfile.mkdtemp(dir=folder)
                time, memory = process(
                    "-m", "qbandits", "run", *flags(factor), *common, "--out", out
                )
                cells.append(f"{time:.1f} s, {memory:.0f} MB")
            print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
