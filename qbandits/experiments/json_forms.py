"""Noise and problems as JSON, and what can be made or read from that."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import PauliGate, UnitaryGate
from qiskit.quantum_info import Kraus
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError

from qbandits._base import checks
from qbandits.bandits.actions import ActionSet, Ball
from qbandits.bandits.families import Family, RandomArms, RandomLinear, users_draw
from qbandits.bandits.meter import linear_oracle
from qbandits.bandits.problems import LinearBandit, MultiArmedBandit, Problem
from qbandits.circuit import grover
from qbandits.circuit.gates import BASIS, Block, Gate
from qbandits.circuit.oracle import Oracle, reward_of
from qbandits.circuit.reward import RewardCircuit
from qbandits.experiments.describe import Json, describe, is_close
from qbandits.experiments.fingerprint import fingerprint
from qbandits.noise.aer_model import mixture_of, restored_error
from qbandits.noise.calibration import (
    Calibration,
    calibration_as_json,
    calibration_from_json,
    standard_gates,
)
from qbandits.noise.model import ErrorModel
from qbandits.noise.rates import Noise

# Of Aer's LocalNoisePass and RelaxationNoisePass. The rest of a pass is the transpiler's state.
_PASS_SETTINGS = ("_func", "_ops", "_method", "_t1s", "_t2s", "_p1s", "_dt")
# Beside a problem's description, for readers and plots. None of them enters a cell's id.
_FACTS = ("gap", "means", "arm_names", "tags", "draw_code", "format")
_LINEAR = ("actions", "theta", "action_bound", "theta_bound", "reward_range", "deviations")


def model_errors(noise: ErrorModel) -> Json:
    """What rebuilds a calibration or an Aer NoiseModel. A model's custom passes cannot be kept."""
    if noise.calibration is not None:
        return {"calibration": calibration_as_json(noise.calibration)}
    if noise.description is not None or noise.has_custom_passes:
        return {}
    return {
        "errors": [
            {"gate": gate, "qubits": list(qubits), "terms": error_terms(error)}
            for (gate, qubits), error in noise.errors.items()
        ],
        "readout_errors": [
            {"qubits": list(qubits), "probabilities": np.asarray(error.probabilities).tolist()}
            for qubits, error in noise.readout_errors.items()
        ],
    }


def stored_noise(stored: Json, name: str) -> Noise | Calibration | NoiseModel | None:
    if "calibration" in stored:
        return calibration_from_json(stored["calibration"], name)
    if "noise_model_digest" not in stored:
        return Noise(**stored, name=name)
    if "errors" not in stored:
        return None
    model = NoiseModel(basis_gates=list(BASIS))
    for entry in stored["errors"]:
        error = _error(entry)
        if entry["qubits"]:
            model.add_quantum_error(error, entry["gate"], entry["qubits"], warnings=False)
        else:
            model.add_all_qubit_quantum_error(error, entry["gate"], warnings=False)
    for entry in stored["readout_errors"]:
        readout = ReadoutError(entry["probabilities"])
        if entry["qubits"]:
            model.add_readout_error(readout, entry["qubits"], warnings=False)
        else:
            model.add_all_qubit_readout_error(readout, warnings=False)
    return model


def error_terms(error: QuantumError) -> list[Json]:
    """The error as it was built. Kraus operators alone would lose that it is, say, a Pauli one."""
    return [
        {
            "probability": probability,
            "width": circuit.num_qubits,
            "steps": [
                {"qubits": [circuit.qubits.index(q) for q in item.qubits], **_step(item.operation)}
                for item in circuit.data
                if item.name != "barrier"
            ],
        }
        for circuit, probability in mixture_of(error)
    ]


def _step(operation: Instruction) -> Json:
    name, params = operation.name, operation.params
    if name == "pauli":
        return {"name": name, "params": params}
    if name in standard_gates() and operation.base_class is standard_gates()[name].base_class:
        return {"name": name, "params": [float(angle) for angle in params]}
    if name in ("unitary", "kraus"):
        return {"name": name, "params": _pairs(params)}
    return {"name": "kraus", "params": _pairs(Kraus(operation).data)}


def _error(entry: Json) -> QuantumError:
    circuits = [QuantumCircuit(term["width"]) for term in entry["terms"]]
    for circuit, term in zip(circuits, entry["terms"], strict=True):
        for step in term["steps"]:
            circuit.append(_operation(**step), step["qubits"])
    return restored_error(circuits, [term["probability"] for term in entry["terms"]])


def _operation(name: str, params: list[Any], qubits: list[int]) -> Instruction:
    if name == "kraus":
        return Instruction(name, len(qubits), 0, matrices_from(params))
    if name == "unitary":
        return UnitaryGate(*matrices_from(params))
    return (PauliGate if name == "pauli" else standard_gates()[name].base_class)(*params)


def matrices_from(pairs: Any) -> list[np.ndarray]:
    return list(np.array(pairs) @ [1, 1j])


def _pairs(matrices: Any) -> Any:
    return np.stack([np.real(matrices), np.imag(matrices)], axis=-1).tolist()


def describe_noise(noise: ErrorModel) -> Json:
    description: Json = describe(noise)
    if not noise.has_custom_passes:
        return description
    passes = noise.model._custom_noise_passes  # noqa: SLF001 (Aer offers no accessor)
    settings = [
        [getattr(value, "__func__", value) for value in map(vars(step).get, _PASS_SETTINGS)]
        for step in passes
    ]
    return description | {"code": fingerprint(settings).digest}


def without_errors(stored: Json) -> Json:
    """A manifest's entry as its description, without what rebuilds the model."""
    if "noise_model_digest" not in stored:
        return stored
    return {
        key: stored[key] for key in ("noise_model_digest", "code", "of_engine") if key in stored
    }


def describe_problem(problem: Problem | Family) -> Json:
    """All that decides a problem's runs, as JSON."""
    if isinstance(problem, RandomArms):
        return {"random_arms": problem.arms}
    if isinstance(problem, RandomLinear):
        return {"random_linear": [problem.dimension, problem.actions]}
    if isinstance(problem, Family):
        return {"family": describe(users_draw(problem))}
    if isinstance(problem, MultiArmedBandit):
        features = {} if problem.features is None else {"features": problem.features.tolist()}
        return without_facts({"arms": [_oracle_to_json(arm) for arm in problem.arms], **features})
    description = {name: describe(getattr(problem, name)) for name in _LINEAR}
    if not isinstance(problem.actions, np.ndarray) and type(problem.actions) is not Ball:
        description["code"] = fingerprint(problem.actions).digest
    return description


def problem_entry(problem: Problem | Family, description: Json | None = None) -> Json:
    """Return a problem as it is stored: its description, and facts that enter no ID."""
    facts: Json = {"gap": None, "tags": problem.tags, **(description or describe_problem(problem))}
    if not isinstance(problem, Family):
        facts["arm_names"] = problem.arm_names and list(problem.arm_names)
    if isinstance(problem, MultiArmedBandit):
        gaps = problem.best_mean - problem.means
        facts["gap"] = float(gaps[gaps > 0].min()) if np.any(gaps > 0) else None
        facts["means"] = problem.means.tolist()
        facts["arms"] = [_oracle_to_json(arm) for arm in problem.arms]
    return facts


def is_family(stored: Json) -> bool:
    return bool(stored.keys() & {"random_arms", "random_linear", "family"})


def instance_arrays(family: Family, instances: list[Problem]) -> dict[str, np.ndarray]:
    """What a batch stores of its runs' instances: their `means`, and each as JSON.

    The means are [run, arm], with NaN past a run's last arm. They say all about random arms.
    """
    is_finite = not isinstance(getattr(instances[0], "actions", None), ActionSet)
    arrays = {"means": padded([each.means for each in instances], np.nan)} if is_finite else {}
    if not isinstance(family, RandomArms):
        stored = (json.dumps(problem_entry(each)).encode() for each in instances)
        arrays["instances"] = np.array([*stored])
    return arrays


def padded(rows: Sequence[np.ndarray], filler: float) -> np.ndarray:
    """The rows as a matrix, in which `filler` ends the shorter ones."""
    matrix = np.full((len(rows), max(map(len, rows))), filler)
    for line, row in zip(matrix, rows, strict=True):
        line[: len(row)] = row
    return matrix


def without_facts(stored: Json) -> Json:
    """Return a stored problem's description, which enters its cells' IDs.

    Each processor decomposes a matrix or a state in its own way, so an arm that holds one is known
    by its `source`, the digest of what the user gave, and not by its gates.
    """
    description = {key: value for key, value in stored.items() if key not in _FACTS}
    if "arms" in stored:
        arms = stored["arms"]
        description["arms"] = [arm | {"gates": None} if "source" in arm else arm for arm in arms]
    return description


def has_same_gates(first: Json, second: Json) -> bool:
    """Return whether two stored problems' arms have the same gates, up to rounding."""
    return is_close(*([arm["gates"] for arm in each.get("arms", ())] for each in (first, second)))


def is_well_formed(stored: Json) -> bool:
    """Return whether a stored problem has all its parts. A malformed part may also raise."""
    if not isinstance(stored.get("tags", {}), dict):
        return False
    if is_family(stored):
        return True
    if "arms" not in stored:
        actions, theta = stored["actions"], np.array(stored["theta"], dtype=float)
        numbers = [stored["action_bound"], stored["theta_bound"], *theta]
        if not isinstance(actions, dict):
            numbers += [*(np.array(actions, dtype=float) @ theta)]
        return (
            bool(np.isfinite(numbers).all() and checks.reward_range(stored["reward_range"]))
            and len(stored.get("arm_names") or actions) == len(actions)
            and (stored["deviations"] is None or len(stored["deviations"]) == 2)
        )
    arms, means = stored["arms"], stored["means"]
    return (
        len(arms) == len(means) == len(stored.get("arm_names") or arms)
        and all(isinstance(mean, int | float) for mean in means)
        and all(
            isinstance(arm["width"], int)
            and all(max(qubits, default=0) < arm["width"] for _, qubits, _ in arm["gates"])
            and checks.reward_range(arm["reward_range"])
            and len(arm["values"]) == 2 ** len(arm["value_qubits"])
            and (arm["probabilities"] is None or len(arm["probabilities"]) == len(arm["values"]))
            for arm in arms
        )
    )


def stored_problem(stored: Json, name: str) -> Problem | Family | None:
    """The problem made again. None for a user's own action set or family, which are code."""
    labels: Json = {"name": name, "tags": stored.get("tags")}
    if "random_arms" in stored:
        return RandomArms(stored["random_arms"], **labels)
    if "random_linear" in stored:
        return RandomLinear(*stored["random_linear"], **labels)
    if "family" in stored:
        return None
    names = stored.get("arm_names")
    if "arms" in stored:
        arms = zip(stored["arms"], names or [""] * len(stored["arms"]), strict=True)
        oracles = [_oracle_from_json(*arm) for arm in arms]
        return MultiArmedBandit(oracles, features=stored.get("features"), **labels)
    settings = {key: stored[key] for key in _LINEAR}
    actions = settings.pop("actions")
    if isinstance(actions, dict):
        if actions["class"] != Ball.__name__:
            return None
        actions = Ball(**{key: value for key, value in actions.items() if key != "class"})
    elif names:
        actions = dict(zip(names, actions, strict=True))
    return LinearBandit(actions, **settings, **labels)


def stored_oracle(problem: Json, arm: int, action: tuple[float, ...]) -> Oracle:
    """The oracle that a stage used, from its problem's description."""
    if "arms" in problem:
        names = problem.get("arm_names")
        return _oracle_from_json(problem["arms"][arm], (names and names[arm]) or f"arm {arm}")
    theta = np.array(problem["theta"])
    mean = theta @ np.array(action) if action else (np.array(problem["actions"]) @ theta)[arm]
    deviations = problem["deviations"] and [np.array(part) for part in problem["deviations"]]
    return linear_oracle(float(mean), checks.reward_range(problem["reward_range"]), deviations)


def _oracle_to_json(oracle: Oracle) -> Json:
    reward = reward_of(oracle)
    return {
        "width": reward.preparation.width,
        "gates": [[g.name, list(g.qubits), list(g.params)] for g in reward.preparation.gates],
        "value_qubits": list(reward.value_qubits),
        "values": list(reward.values),
        "probabilities": reward.given_probabilities and list(reward.given_probabilities),
        "reward_range": list(oracle.reward_range),
    } | ({"source": reward.source} if reward.source else {})


def _oracle_from_json(stored: Json, name: str) -> Oracle:
    gates = tuple(
        Gate(gate, tuple(qubits), tuple(params)) for gate, qubits, params in stored["gates"]
    )
    reward = RewardCircuit(
        Block("preparation", stored["width"], gates),
        tuple(stored["value_qubits"]),
        tuple(stored["values"]),
        checks.reward_range(stored["reward_range"]),
        given_probabilities=stored["probabilities"] and tuple(stored["probabilities"]),
        source=stored.get("source"),
    )
    return Oracle(reward, name)


@dataclass(frozen=True, eq=False)
class CellFacts:
    """What reports need to know of a cell. `problem` and `noise` are as the manifest stores them.

    `study` is the study's name, and `policies` the labels of all its policies. `is_rival` says
    that the cell was run only as a rival. `is_noiseless` is False on a sampler or a user's engine,
    which may bring noise of its own. `stops` says that the policy ends by naming the best arm.
    A family's `first_instance` gives one run's stored problem.
    """

    study: str
    policies: tuple[str, ...]
    is_classical: bool
    is_rival: bool
    is_noiseless: bool
    stops: bool
    revision: int
    problem: Json
    noise: Json
    first_instance: Callable[[], Json]

    @property
    def is_family(self) -> bool:
        """Whether each run draws its own instance, which run i of every such cell shares."""
        return is_family(self.problem)

    @property
    def is_linear(self) -> bool:
        return "theta" in self._example

    @property
    def widest_gap(self) -> float:
        """The most regret that one round can add. For a family, the width of the reward range."""
        problem = self._example
        if self.is_family:
            return float(
                np.ptp((problem if self.is_linear else problem["arms"][0])["reward_range"])
            )
        if self.means is not None:
            return float(np.ptp(self.means))
        return 2 * float(problem["action_bound"] * np.linalg.norm(problem["theta"]))

    @cached_property
    def means(self) -> tuple[float, ...] | None:
        """None for an infinite action set, and for arms that each run draws anew."""
        if "means" in self.problem:
            return tuple(self.problem["means"])
        if isinstance(actions := self.problem.get("actions"), list):
            return tuple((np.array(actions) @ self.problem["theta"]).tolist())
        return None

    @property
    def arms(self) -> int | None:
        """None for an infinite action set. For a family, the number in one instance."""
        listed = self._example.get("arms", self._example.get("actions"))
        return len(listed) if isinstance(listed, list) else None

    @property
    def arm_names(self) -> tuple[str, ...] | None:
        if self.arms is None:
            return None
        names = self.problem.get("arm_names") or [""] * self.arms
        return tuple(name or f"arm {arm}" for arm, name in enumerate(names))

    @property
    def gap(self) -> float | None:
        """The least gap above zero of a multi-armed problem with fixed arms."""
        return self.problem.get("gap")

    @property
    def oracle_qubits(self) -> int:
        """Of the widest arm."""
        return max(oracle.num_qubits for oracle in self._shapes)

    @property
    def cx_per_iterate(self) -> int:
        """In one Grover iterate of the dearest arm, before any routing."""
        return max(grover.iterate(oracle).counts["cx"] for oracle in self._shapes)

    @cached_property
    def _shapes(self) -> list[Oracle]:
        """One oracle of each kind that differs in more than its angles."""
        problem = self._example
        if "arms" in problem:
            kinds = {
                repr([arm["width"], arm["values"], [gate[:2] for gate in arm["gates"]]]): index
                for index, arm in enumerate(problem["arms"])
            }
            return [stored_oracle(problem, index, ()) for index in kinds.values()]
        origin = () if self.arms else (0.0,) * len(problem["theta"])
        return [stored_oracle(problem, 0, origin)]

    @cached_property
    def _example(self) -> Json:
        return self.first_instance() if self.is_family else self.problem
