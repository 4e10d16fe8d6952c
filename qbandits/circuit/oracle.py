"""Reward oracles."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from qbandits._base import checks, limits
from qbandits._base.errors import error_context
from qbandits.circuit import binning
from qbandits.circuit.binning import Binning, Outcomes
from qbandits.circuit.gates import Block, prepare_distribution
from qbandits.circuit.payoff import Payoff
from qbandits.circuit.reading.files import load_circuit, parse_qasm
from qbandits.circuit.reading.objective import (
    as_circuit,
    default_objective,
    read_problem,
    stated_objective,
    without_idle,
)
from qbandits.circuit.reading.translate import translate
from qbandits.circuit.reward import RewardCircuit
from qbandits.io import files
from qbandits.io.files import PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Oracle:
    """An arm's reward as a circuit A, with A|0> = sqrt(1-a) |..., 0> + sqrt(a) |..., 1>.

    The last digit is the objective qubit, and a is the mean reward with `reward_range` mapped
    to [0, 1]. Build one with `bernoulli`, `discrete`, `from_samples`, `from_distribution`,
    `from_circuit`, `from_qasm`, `from_qpy` or `from_estimation_problem`.

    For an arm from samples or a distribution, `binning` holds the error that its bins add:
    `mean_error`, `variance_error`, the original `variance`, and the share of rewards `clipped`.
    """

    _reward: RewardCircuit
    name: str = ""
    _: KW_ONLY
    binning: Binning | None = None
    _range_is_loose: bool = False  # a constant's default, which other arms' ranges may replace

    @classmethod
    def bernoulli(
        cls, mean: float, *, reward_range: tuple[float, float] = (0.0, 1.0), name: str = ""
    ) -> "Oracle":
        """One of the range's two ends, with the chances that give `mean`: a single rotation."""
        low, high = ends = checks.reward_range(reward_range)
        chance = (checks.within("a mean", mean, low, high) - low) / (high - low)
        return cls.discrete(ends, (1 - chance, chance), reward_range=ends, name=name)

    @classmethod
    def discrete(
        cls,
        values: ArrayLike,
        probabilities: ArrayLike,
        *,
        reward_range: tuple[float, float] | None = None,
        name: str = "",
    ) -> "Oracle":
        """Reward values[i] with probability probabilities[i].

        The range defaults to [0, 1] if that holds every value, else to the values' own span.
        For a constant it is then from 0 to the next power of ten, which hides the mean.
        """
        points, weights = checks.distribution(values, probabilities)
        if len(points) == 2 and points[0] > points[1]:
            points, weights = points[::-1], weights[::-1]
        width = max(1, (len(points) - 1).bit_length())
        spare = 2**width - len(points)
        # Noise can reach the unused states of the register, so they hold a real reward too.
        points = np.append(points, [points[-1]] * spare)
        weights = np.append(weights, [0.0] * spare)
        preparation = Block("preparation", width, tuple(prepare_distribution(weights)))
        ends = binning.own_range(points.min(), points.max())
        reward = RewardCircuit(
            preparation,
            tuple(range(width)),
            tuple(points.tolist()),
            ends or binning.around(points[0]),
            given_probabilities=tuple(weights.tolist()),
        )
        oracle = cls(reward, name, _range_is_loose=ends is None)
        return oracle if reward_range is None else oracle.with_range(reward_range)

    @classmethod
    def from_samples(
        cls,
        rewards: ArrayLike,
        *,
        bins: int | None = None,
        reward_range: tuple[float, float] | None = None,
        name: str = "",
    ) -> "Oracle":
        """One of the logged `rewards`, at random.

        More than `bins` distinct rewards (default 16) are binned, with a notice. Each bin pays the
        mean of its rewards, which keeps the arm's mean and lowers its variance.
        """
        logged = checks.array("the rewards", rewards, 1)
        found = binning.of_samples([(logged, np.ones(len(logged)))], bins, reward_range)
        return binned_oracles(name or "the rewards", [name], found)[0]

    @classmethod
    def from_distribution(
        cls,
        distribution: Any,
        *,
        bins: int | None = None,
        reward_range: tuple[float, float] | None = None,
        name: str = "",
    ) -> "Oracle":
        """A scipy.stats distribution, such as `stats.beta(2, 5)`, binned as `from_samples` does.

        An unbounded one needs a `reward_range`. Rewards outside the range are clipped to it.
        """
        found = binning.of_distribution(distribution, bins, reward_range)
        return binned_oracles(name or "the distribution", [name], [found])[0]

    @classmethod
    def from_circuit(
        cls,
        circuit: QuantumCircuit,
        objective: int | Qubit | None = None,
        *,
        reward_range: tuple[float, float] = (0.0, 1.0),
        name: str = "",
    ) -> "Oracle":
        """The top of the range when qubit `objective` reads 1, else the bottom.

        The objective defaults to the only measured qubit, or else to the last one, which a
        transpiled circuit's layout is followed to. Barriers, final measurements and idle qubits
        are dropped. `circuit` is not changed.
        """
        ends = checks.reward_range(reward_range)
        circuit = as_circuit(circuit)
        qubit = None if objective is None else stated_objective(circuit, objective)
        translation = translate(circuit)
        if qubit is None:
            qubit = default_objective(circuit, translation, name or "the circuit")
        return cls(RewardCircuit(*without_idle(translation, [qubit]), ends, ends), name)

    @classmethod
    def from_qasm(
        cls,
        source: PathLike,
        objective: int | None = None,
        *,
        reward_range: tuple[float, float] = (0.0, 1.0),
        name: str = "",
    ) -> "Oracle":
        """From OpenQASM 2 or 3: a file, a shipped oracle's name, or the program text itself."""
        if isinstance(source, str) and ";" in source and ("\n" in source or "OPENQASM" in source):
            circuit = parse_qasm(source, Path())
            return cls.from_circuit(circuit, objective, reward_range=reward_range, name=name)
        return _from_file(files.ORACLES.find(source), objective, reward_range, name)

    @classmethod
    def from_qpy(
        cls,
        path: PathLike,
        objective: int | None = None,
        *,
        reward_range: tuple[float, float] = (0.0, 1.0),
        name: str = "",
    ) -> "Oracle":
        """From a QPY file that holds one circuit."""
        return _from_file(path, objective, reward_range, name)

    @classmethod
    def from_estimation_problem(cls, problem: Any, *, name: str = "") -> "Oracle":
        """From a qiskit-algorithms EstimationProblem, whose post-processing must be linear.

        The mean is what amplitude estimation would report for it, after post-processing.
        """
        return cls(read_problem(problem), name)

    def with_range(self, reward_range: tuple[float, float]) -> "Oracle":
        """The same rewards, with another range mapped to [0, 1]."""
        ends = checks.reward_range(reward_range)
        if ends == self.reward_range and not self._range_is_loose:
            return self
        binning.check_fit(min(self._reward.values), max(self._reward.values), ends)
        return replace(
            self, _reward=replace(self._reward, reward_range=ends), _range_is_loose=False
        )

    @property
    def reward_range(self) -> tuple[float, float]:
        return self._reward.reward_range

    @property
    def num_qubits(self) -> int:
        return self._reward.block.width

    @property
    def objective(self) -> int:
        return self._reward.objective

    @cached_property
    def mean(self) -> float:
        """The noiseless mean reward. Learners never see it."""
        return float(self._reward.probabilities @ self._reward.values)

    @property
    def variance(self) -> float:
        return float(self._reward.probabilities @ (np.array(self._reward.values) - self.mean) ** 2)

    @property
    def circuit(self) -> QuantumCircuit:
        """A, as a new circuit in u1/u2/u3/cx."""
        return self._reward.block.circuit()

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return f"Oracle({name}mean={self.mean:.6g}, qubits={self.num_qubits})"


def reward_of(oracle: Oracle) -> RewardCircuit:
    """The inside of an oracle, which is not public API."""
    return oracle._reward  # noqa: SLF001 (this module's own class)


def shared_range(oracles: Sequence[Oracle]) -> binning.Range:
    """The default range of a problem with these arms."""
    firm, constants = [], []
    for oracle in oracles:
        if oracle._range_is_loose:  # noqa: SLF001 (this module's own class)
            constants.append(reward_of(oracle).values[0])
        else:
            firm.append(oracle.reward_range)
    return binning.shared_range(firm, constants)


def binned_oracles(source: str, names: Sequence[str], arms: Sequence[Outcomes]) -> list[Oracle]:
    """With one notice, for the arm that binning changed most."""
    binning.announce(source, {name: arm.binning for name, arm in zip(names, arms, strict=True)})
    return [
        replace(Oracle.discrete(values, chances, reward_range=ends, name=name), binning=error)
        for name, (values, chances, ends, error) in zip(names, arms, strict=True)
    ]


@lru_cache(maxsize=1024)
def with_payoff(oracle: Oracle, payoff: Payoff | None) -> Oracle:
    """The oracle whose amplitude is E[payoff(reward)]."""
    if payoff is None:
        return oracle
    return Oracle(replace(reward_of(oracle), payoff=payoff), oracle.name)


def amplitude(oracle: Oracle) -> float:
    """The noiseless chance that the objective qubit reads 1."""
    return min(1.0, float(reward_of(oracle).probabilities @ reward_of(oracle).payoffs))


def _from_file(
    path: PathLike, objective: int | None, ends: tuple[float, float], name: str
) -> Oracle:
    circuit = load_circuit(path)
    with error_context(path):
        return Oracle.from_circuit(
            circuit, objective, reward_range=ends, name=name or Path(path).stem
        )


def copied_coin(mean: float, qubits: int) -> Oracle:
    """A coin that CX gates copy along `qubits` qubits. The last is the objective."""
    circuit = QuantumCircuit(checks.whole("qubits", qubits, 1, limits.ORACLE_QUBITS))
    circuit.ry(2 * math.asin(math.sqrt(checks.within("a mean", mean, 0, 1))), 0)
    for qubit in range(1, circuit.num_qubits):
        circuit.cx(qubit - 1, qubit)
    return Oracle.from_circuit(circuit, circuit.num_qubits - 1)
