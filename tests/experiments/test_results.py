"""A cell's figures are those of its runs, however the runs are spread over files."""

import statistics
from pathlib import Path

import numpy as np
import pytest

import qbandits as qb
from qbandits.experiments import store
from qbandits.experiments.store import only


def stored_cell(problem, policy, runs=5, horizon=2000, **settings):
    study = qb.Experiment([problem], [policy], horizons=[horizon], runs=runs, **settings)
    return qb.run_experiment(study, "out", jobs=1)[0]


def refile(change):
    (path,) = Path("out/runs").iterdir()
    arrays = store.read_arrays(path)
    path.unlink()
    for batch in change(arrays):
        store.write_batch(Path("out"), path.name.partition("-")[0], batch)
    return qb.load_results("out")[0]


def test_a_cells_statistics_and_rows_follow_its_runs_in_order():
    first = stored_cell(qb.RandomArms(3), "thompson")
    cell = refile(lambda batch: [only(batch, [0, 3]), only(batch, [1, 2, 4]), only(batch, [3])])
    runs = [cell.run(index) for index in range(5)]
    regrets = [run.regret for run in runs]
    assert cell.regrets.tolist() == regrets == first.regrets.tolist()
    assert cell.pulls.tolist() == [run.pulls.tolist() for run in runs] == first.pulls.tolist()
    assert cell.arm_means.tolist() == first.arm_means.tolist()
    assert cell.mean_regret == pytest.approx(statistics.fmean(regrets))
    assert cell.standard_error == pytest.approx(statistics.stdev(regrets) / 5**0.5)
    assert stored_cell(qb.RandomArms(3), "thompson", runs=2).pulls.shape == (2, 3)


def test_pulls_are_recovered_from_the_stages_where_none_are_stored():
    pulls = stored_cell(qb.MultiArmedBandit([0.3, 0.6]), "qucb", 2, 9000, accounting="paper").pulls
    cell = refile(lambda batch: [{name: batch[name] for name in batch.keys() - {"pulls"}}])
    assert cell.pulls.tolist() == pulls.tolist()


class Shuffled:
    """Plays each arm equally often, in a random order."""

    def play(self, setting):
        for turn in setting.rng.permutation(setting.horizon):
            yield qb.Pull(int(turn) % setting.arms)


def test_rounding_is_no_spread():
    cell = stored_cell(qb.MultiArmedBandit([0.1, 0.2, 0.3, 0.9]), Shuffled(), horizon=400)
    assert np.ptp(cell.regrets) > 0
    assert cell.std_regret == 0


def test_a_tiny_true_spread_is_kept():
    cell = stored_cell(qb.MultiArmedBandit([0.5, 0.5 + 1e-9]), "thompson")
    assert cell.std_regret == pytest.approx(statistics.stdev(cell.regrets), rel=1e-6, abs=0)


def test_a_data_frame_has_a_row_per_cell():
    study = qb.Experiment([qb.MultiArmedBandit([0.2, 0.8])], deltas=[0.1, 0.2], runs=2)
    results = qb.run_experiment(study)
    assert results.to_pandas().to_dict("records") == results.summary()
    assert len(results.summary()) == 2
