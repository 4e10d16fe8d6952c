"""Which arm is best, and in how few oracle calls can that be said?"""

from collections.abc import Mapping
from typing import Any

from qbandits._base.errors import InputError
from qbandits.bandits.families import Family
from qbandits.bandits.meter import arm_count
from qbandits.bandits.problems import Problem
from qbandits.experiments.experiment import Experiment, Policies, is_unset, labelled
from qbandits.experiments.results import Results
from qbandits.experiments.sweep import run_experiment
from qbandits.io.files import PathLike
from qbandits.policies.best_arm import DEFAULT_DELTA
from qbandits.policies.registry import POLICIES
from qbandits.reports.best_arm import best_arm_row, best_arm_table

BUDGET = 10**9


class BestArm:
    """What `best_arm` returns. It prints as a table.

    Attributes:
        cells: A dictionary for each policy and noise model, as `qbandits best-arm --json` gives
            them: `mean_calls`, `error_rate` and their 95% limits, the calls' tail, the number of
            runs left `unfinished`, and how often each arm was `named`.
        results: The study's runs.
    """

    def __init__(self, results: Results) -> None:
        self.results = results
        self.cells = [best_arm_row(cell) for cell in results]

    def __repr__(self) -> str:
        return best_arm_table(self.cells).markdown()

    def _repr_html_(self) -> str:
        return best_arm_table(self.cells).html()


def best_arm(
    problem: Problem | Family,
    policies: Policies = (),
    *,
    noise: Any = "none",
    delta: float | None = None,
    horizon: float = BUDGET,
    out: PathLike | None = None,
    jobs: int | None = None,
    **settings: Any,
) -> BestArm:
    """Return the calls that policies take to name the best arm, and how often they err.

    Args:
        problem: The arms.
        policies: Policies that stop, by returning an arm. By default `qtoptwo`, with `toptwo` as
            its noiseless rival.
        noise: One noise model or several, as `Experiment` takes them.
        delta: The chance of naming a wrong arm. By default 0.05.
        horizon: The budget of calls, past which a run is left unfinished.
        out: A folder in which to store the study, and from which to resume it.
        jobs: The number of processes, as for `run_experiment`.
        **settings: Other arguments of `Experiment`, such as `runs`, `seed`, `rivals` or `engine`.

    Returns:
        A row for each policy and noise model, and the runs behind them.
    """
    stated = {"problems": [problem], "noise": noise, "horizons": [horizon], **settings}
    stated |= {"policies": policies} if policies else {}
    stated |= {} if delta is None else {"deltas": [delta]}
    return BestArm(run_experiment(Experiment(**defaults_for(stated) | stated), out, jobs=jobs))


def defaults_for(stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a best-arm study takes for the arguments of `Experiment` that are not `stated`.

    A shipped policy is refused if it never stops, or if the actions are infinitely many.
    """
    lists = [stated.get("policies"), stated.get("rivals")]
    lists += [entry[1] for entry in stated.get("problems", ()) if isinstance(entry, tuple)]
    given = [entry for each in lists if each for entry in labelled(each)]
    for label, policy in given:
        if type(policy) in POLICIES.values() and not getattr(policy, "stops", False):
            names = [name for name, kind in POLICIES.items() if getattr(kind, "stops", False)]
            raise InputError(
                f"{label} does not stop at a stated confidence; use one of {', '.join(names)}"
            )
    if all(type(policy) in POLICIES.values() for _, policy in given):
        for entry in stated.get("problems", ()):
            problem = entry[0] if isinstance(entry, tuple) else entry
            if isinstance(problem, Problem) and arm_count(problem) is None:
                raise InputError(
                    f"{problem.name!r} has infinitely many actions, so none can be named the best; "
                    "give a finite set of actions"
                )
    defaults: dict[str, Any] = {"horizons": [BUDGET], "policies": ["qtoptwo"]}
    if not given:
        defaults["rivals"] = ["toptwo"]
    if not given or any(is_unset(policy, "delta") for _, policy in given):
        defaults["deltas"] = [DEFAULT_DELTA]
    return defaults
