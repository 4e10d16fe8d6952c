"""Reward oracles: an arm as a circuit, and the ways to build one."""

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
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError, error_context
from qbandits.circuit import binning
from qbandits.circuit.binning import Binning, Outcomes
from qbandits.circuit.gates import Block, prepare_distribution
from qbandits.circuit.payoff import Payoff
from qbandits.circuit.reading.files import load_circuit, parse_qasm
from qbandits.circuit.reading.objective import (
    Values,
    as_circuit,
    objective_qubit,
    read_problem,
    register_qubits,
    register_values,
    spans_measured,
    with_declared,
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
    to [0, 1]. A reward with more than two values is held in a register, and A ends with a
    rotation of the objective qubit by the register's value. Build an oracle with `bernoulli`,
    `discrete`, `from_samples`, `from_distribution`, `from_circuit`, `from_qasm`, `from_qpy` or
    `from_estimation_problem`, not by calling the class.

    Args:
        name: The arm's name in tables and plots.
        binning: For an arm from samples or a distribution, the error that its bins add:
            `mean_error`, `variance_error`, the original `variance`, and the share `clipped`.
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
        """Return a coin, which pays one of the two ends of its range.

        Args:
            mean: The mean reward.
            reward_range: The two rewards, low then high.
            name: The arm's name.

        Returns:
            An oracle of one qubit and one rotation.
        """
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
        """Return an arm that pays values[i] with probability probabilities[i].

        Args:
            values: The rewards.
            probabilities: Their probabilities. A sum that misses 1 by rounding is rescaled.
            reward_range: The bounds that learners are told. The default is [0, 1] if that holds
                every value, else the values' span. For a constant it is then from 0 to the next
                power of ten, which hides the mean.
            name: The arm's name.

        Returns:
            An oracle whose register has the fewest qubits that can index the values.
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
        register, known = tuple(range(width)), tuple(weights.tolist())
        return cls._of_register(
            preparation, register, points, reward_range, name, given_probabilities=known
        )

    @classmethod
    def from_samples(
        cls,
        rewards: ArrayLike,
        *,
        bins: int | None = None,
        reward_range: tuple[float, float] | None = None,
        name: str = "",
    ) -> "Oracle":
        """Return an arm that pays one of the logged rewards, at random.

        Args:
            rewards: The logged rewards. Those that a masked array masks are left out.
            bins: The most distinct rewards to keep (default 16). More are binned, with a notice.
                A bin pays the mean of its rewards, which keeps the mean and lowers the variance.
            reward_range: The bounds that learners are told, by default as for `discrete`.
            name: The arm's name.

        Returns:
            An oracle whose `binning` holds the error that the bins add.
        """
        if isinstance(rewards, np.ma.MaskedArray) and rewards.ndim == 1:
            rewards = rewards.compressed()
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
        """Return an arm that pays a draw from a SciPy distribution, binned as by `from_samples`.

        Args:
            distribution: A frozen distribution such as `stats.beta(2, 5)`, or a random variable
                such as `stats.Normal()`.
            bins: The most distinct rewards to keep (default 16).
            reward_range: The bounds that rewards are clipped to, and that learners are told.
                An unbounded distribution needs them.
            name: The arm's name.

        Returns:
            An oracle whose `binning` holds the error that bins and clipping add.
        """
        found = binning.of_distribution(distribution, bins, reward_range)
        return binned_oracles(name or "the distribution", [name], [found])[0]

    @classmethod
    def from_circuit(
        cls,
        circuit: QuantumCircuit,
        objective: int | Qubit | None = None,
        *,
        register: Sequence[int | Qubit] | None = None,
        values: Values | None = None,
        reward_range: tuple[float, float] | None = None,
        name: str = "",
    ) -> "Oracle":
        """Return an arm whose reward is read from one qubit of a circuit, or from a register.

        Args:
            circuit: A unitary circuit, which is not changed. Barriers, final measurements and
                idle qubits are dropped.
            objective: The qubit that pays the top of the range if it reads 1, and else the bottom.
                The default is the only measured qubit, or else the last one, which a transpiled
                circuit's layout is followed to.
            register: In place of `objective`, the qubits that hold the outcome. `register[0]` is
                its lowest bit. With `values` alone, or a range from 0 to the highest outcome of
                several measured qubits, it is the measured qubits in their bits' order.
            values: The reward of each of the 2^n outcomes, as a sequence or as a function of the
                outcome. The default is the outcome itself.
            reward_range: The bounds that learners are told. The default is [0, 1] for an
                objective qubit, and as in `discrete` for a register.
            name: The arm's name.

        Returns:
            An oracle in u1/u2/u3/cx, whose gate counts depend on no angle or value.
        """
        circuit = as_circuit(circuit)
        if objective is None:
            register, values, reward_range = with_declared(circuit, register, values, reward_range)
        elif register is not None or values is not None:
            raise InputError("give either an objective qubit, or a register and its values")
        translation, label = translate(circuit), name or "the circuit"
        is_unstated = objective is None and register is None and values is None
        if is_unstated and spans_measured(reward_range, translation, label):
            register = translation.measured
        if register is None and values is None:
            values = reward_range = checks.reward_range(
                (0, 1) if reward_range is None else reward_range
            )
            qubits = [objective_qubit(circuit, objective, translation, label)]
        else:
            qubits = register_qubits(circuit, register, translation)
        rewards = register_values(values, len(qubits))
        gates, places = without_idle(translation, qubits)
        source = translation.source()
        return cls._of_register(gates, places, rewards, reward_range, name, source=source)

    @classmethod
    def from_qasm(
        cls,
        source: PathLike,
        objective: int | None = None,
        *,
        register: Sequence[int] | None = None,
        values: Values | None = None,
        reward_range: tuple[float, float] | None = None,
        name: str = "",
    ) -> "Oracle":
        """Return an arm from OpenQASM 2 or 3, read as `from_circuit` reads a circuit.

        A program can declare its own `register`, `values` and `reward_range`, in comments such as
        `// qbandits: register = [0, 1]`. An argument overrides that one and those after it.

        Args:
            source: A file, a shipped oracle's name, or the program's text.
            objective: The index of the qubit that holds a reward of two values.
            register: In place of `objective`, the qubits that hold the outcome, lowest bit first.
            values: Each outcome's reward, as a sequence or a function (default: the outcome).
            reward_range: The bounds that learners are told.
            name: The arm's name, by default the file's.

        Returns:
            An oracle in u1/u2/u3/cx.
        """
        reward: Any = {"register": register, "values": values, "reward_range": reward_range}
        if isinstance(source, str) and ";" in source and ("\n" in source or "OPENQASM" in source):
            return cls.from_circuit(parse_qasm(source, Path()), objective, **reward, name=name)
        return _from_file(files.ORACLES.find(source), objective, name, **reward)

    @classmethod
    def from_qpy(
        cls,
        path: PathLike,
        objective: int | None = None,
        *,
        register: Sequence[int] | None = None,
        values: Values | None = None,
        reward_range: tuple[float, float] | None = None,
        name: str = "",
    ) -> "Oracle":
        """Return an arm from a QPY file, read as `from_circuit` reads a circuit.

        Args:
            path: A file that holds one circuit.
            objective: The index of the qubit that holds a reward of two values.
            register: In place of `objective`, the qubits that hold the outcome, lowest bit first.
            values: Each outcome's reward, as a sequence or a function (default: the outcome).
            reward_range: The bounds that learners are told.
            name: The arm's name, by default the file's.

        Returns:
            An oracle in u1/u2/u3/cx.
        """
        return _from_file(
            path, objective, name, register=register, values=values, reward_range=reward_range
        )

    @classmethod
    def from_estimation_problem(cls, problem: Any, *, name: str = "") -> "Oracle":
        """Return the arm of a qiskit-algorithms EstimationProblem.

        Args:
            problem: The problem. Its post-processing must be linear.
            name: The arm's name.

        Returns:
            An oracle whose mean is what amplitude estimation reports, after post-processing.
        """
        return cls(read_problem(problem), name)

    @classmethod
    def _of_register(
        cls,
        preparation: Block,
        register: tuple[int, ...],
        values: Floats,
        reward_range: tuple[float, float] | None,
        name: str,
        **known: Any,
    ) -> "Oracle":
        own = binning.own_range(values.min(), values.max())
        ends = own or binning.around(values[0])
        reward = RewardCircuit(preparation, register, tuple(values.tolist()), ends, **known)
        oracle = cls(reward, name, _range_is_loose=own is None)
        return oracle if reward_range is None else oracle.with_range(reward_range)

    def with_range(self, reward_range: tuple[float, float]) -> "Oracle":
        """Return the same arm with another range mapped to [0, 1].

        Args:
            reward_range: Bounds that hold every reward, low then high.

        Returns:
            An oracle with the same rewards. This one is not changed.
        """
        ends = checks.reward_range(reward_range)
        if ends == self.reward_range and not self._range_is_loose:
            return self
        binning.check_fit(min(self._reward.values), max(self._reward.values), ends)
        return replace(
            self, _reward=replace(self._reward, reward_range=ends), _range_is_loose=False
        )

    @property
    def reward_range(self) -> tuple[float, float]:
        """The bounds on the reward that learners are told, low then high."""
        return self._reward.reward_range

    @property
    def num_qubits(self) -> int:
        """The width of A, the objective qubit included."""
        return self._reward.block.width

    @property
    def objective(self) -> int:
        """The index of the objective qubit in `circuit`."""
        return self._reward.objective

    @cached_property
    def mean(self) -> float:
        """The noiseless mean reward. Learners never see it."""
        return float(self._reward.probabilities @ self._reward.values)

    @property
    def variance(self) -> float:
        """The noiseless variance of the reward. Learners never see it."""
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


def _from_file(path: PathLike, objective: int | None, name: str, **reward: Any) -> Oracle:
    circuit = load_circuit(path)
    with error_context(path):
        return Oracle.from_circuit(circuit, objective, **reward, name=name or Path(path).stem)


def copied_coin(mean: float, qubits: int) -> Oracle:
    """A coin that CX gates copy along `qubits` qubits. The last is the objective."""
    circuit = QuantumCircuit(checks.whole("qubits", qubits, 1, limits.ORACLE_QUBITS))
    circuit.ry(2 * math.asin(math.sqrt(checks.within("a mean", mean, 0, 1))), 0)
    for qubit in range(1, circuit.num_qubits):
        circuit.cx(qubit - 1, qubit)
    return Oracle.from_circuit(circuit, circuit.num_qubits - 1)
