"""One circuit: what it costs, and what noise does to it."""

import io
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from scipy.special import bdtr, xlogy

from qbandits._base import checks, limits
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError, collect_notices
from qbandits._base.writing import write_named_file
from qbandits.circuit.oracle import Oracle, amplitude, reward_of
from qbandits.circuit.program import Program, check_instructions
from qbandits.engines.analytic import AnalyticEngine
from qbandits.engines.default import AerBlockEngine
from qbandits.engines.protocol import Engine
from qbandits.engines.registry import ENGINES
from qbandits.estimators import qae
from qbandits.estimators.qae import amplitudes
from qbandits.experiments.plugins import find_class
from qbandits.experiments.results import CellResult, noise_of
from qbandits.io.files import PathLike
from qbandits.noise.model import ErrorModel, NoiseLike, as_error_model
from qbandits.reports import circuit_counts, circuit_views
from qbandits.reports.circuit_counts import DEFAULT_BASIS, stage_programs
from qbandits.routing import routed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EngineLike = str | Engine | Callable[[Any], Engine]
_EXPORT_FORMATS = ("qasm2", "qasm3", "qpy")
_BISECTIONS = 40
_QUANTILE = 0.9
# Past these, a part of the report would keep its user waiting, so it must be asked for.
_QUICK_TRANSPILING = 20_000
_QUICK_SECONDS = 2.0
_SCALING_QUBITS = 12


class MedianLaw:
    """The distribution of the median of `shots` QAE estimates."""

    def __init__(self, distribution: Floats, shots: int) -> None:
        eval_qubits = len(distribution).bit_length() - 1
        estimates = amplitudes(np.arange(len(distribution)), eval_qubits)
        self._values, slots = np.unique(estimates, return_inverse=True)
        self._cumulative = np.minimum(np.append(0, np.bincount(slots, distribution).cumsum()), 1)
        self._shots = shots

    def within(self, target: float, epsilon: float) -> float:
        inside = self._above(np.nextafter(target - epsilon, -1)) - self._above(target + epsilon)
        return min(max(inside, 0.0), 1.0)

    def error_quantile(self, target: float, level: float) -> float:
        """The least error that the median stays within with probability `level`."""
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self.within(target, middle) >= level else (middle, high)
        return high

    def _above(self, level: float) -> float:
        half = (self._shots + 1) // 2
        count = int(self._values.searchsorted(level, side="right"))
        chance = float(bdtr(half - 1, self._shots, self._cumulative[count]))
        if self._shots % 2:
            return chance
        # With an even count, the lower middle shot may be at or below the level, and the upper
        # one so far above it that their average is above too.
        partners = self._values.searchsorted(2 * level - self._values[:count], side="right")
        log_rest = math.log(math.comb(self._shots, half)) + xlogy(
            half, 1 - self._cumulative[partners]
        )
        up_to, below = (xlogy(half, self._cumulative[i : count + i]) for i in (1, 0))
        return chance + float((np.exp(log_rest + up_to) - np.exp(log_rest + below)).sum())


class CircuitReport:
    """A circuit's counts, outcomes, drawings and exports. Each is computed when first used.

    `inspect_circuit` and `inspect_stage` make one.

    Args:
        program: The circuit.
        noise: What it runs under.
        engine: As for `inspect_circuit`.
        epsilon: The accuracy to test, in the rewards' units. None is what QAE promises.
        shots: The shots of a stage.
    """

    def __init__(
        self,
        program: Program,
        noise: NoiseLike,
        engine: EngineLike,
        epsilon: float | None,
        shots: int,
    ) -> None:
        self._engine, stated = _engine_under(noise, engine)
        names = [name for name, kind in ENGINES.items() if kind is type(self._engine)]
        self._is_own_engine = not names
        self._engine_name = names[0] if names else type(self._engine).__name__
        self._noise = as_error_model(getattr(self._engine, "noise", None) or stated)
        self._calibration = self._noise.calibration
        self.program = program
        self._epsilon = None if epsilon is None else checks.positive("epsilon", epsilon)
        self._shots = shots
        self._left_out: dict[str, str] = {}
        if self._noise.is_ideal and (own := getattr(self._engine, "own_noise", None)):
            self._left_out["sampler's noise"] = f"the engine was not told the figures of {own}"

    def __repr__(self) -> str:
        program = self.program
        size = f"qubits={program.num_qubits}, oracle_calls={program.oracle_calls}"
        return f"CircuitReport({program.kind!r}, {size})"

    @cached_property
    def counts(self) -> dict[str, Any]:
        """Qubits, depth (with measurement), gates, oracle calls and the chance of no fault."""
        return circuit_counts.whole_counts(self.program, self._noise)

    @cached_property
    def blocks(self) -> dict[str, dict[str, Any]]:
        """The same counts for each block."""
        return circuit_counts.block_counts(self.program, self._noise)

    @cached_property
    def device(self) -> dict[str, Any] | None:
        """On a device: the chosen qubits, and a shot's seconds and expected fidelity."""
        device = self._calibration
        return circuit_counts.device_facts(self.program, device) if device else None

    @cached_property
    def distribution(self) -> Floats | None:
        """P(y) under the noise; None where it is past a limit."""
        try:
            if not hasattr(self._engine, "distribution"):
                raise InputError(f"the engine {self._engine_name} has no distribution(program)")
            return np.asarray(self._engine.distribution(self.program), dtype=float)
        except InputError as error:
            self._left_out["distribution"] = str(error)
            return None

    @cached_property
    def ideal_distribution(self) -> Floats | None:
        """P(y) without noise."""
        return None if self.distribution is None else AnalyticEngine().distribution(self.program)

    @property
    def total_variation(self) -> float | None:
        """The distance between the two distributions."""
        if self.distribution is None or self.ideal_distribution is None:
            return None
        return float(np.abs(self.distribution - self.ideal_distribution).sum() / 2)

    @cached_property
    def accuracy(self) -> dict[str, Any] | None:
        """The chance that one shot, and a stage's median, lands within epsilon."""
        if self.program.kind != "qae" or self.distribution is None:
            return None
        return self._accuracy(self.program, self.distribution, self._epsilon)

    @cached_property
    def scaling(self) -> list[dict[str, Any]]:
        """`accuracy` for M = 1, 2, ..., each at its own epsilon, while that is quick to get."""
        rows: list[dict[str, Any]] = []
        if self.program.kind != "qae":
            return rows
        if self._is_own_engine:
            self._left_out["table over M"] = "it is made only for the shipped engines"
            return rows
        # The blocks engine is exact too, and the only one quick enough for a whole table.
        engine = AerBlockEngine(self._noise, max_seconds=_QUICK_SECONDS)
        is_dear = self.program.oracle_width > 2 and engine.noise.has_gate_noise
        for size in range(1, _SCALING_QUBITS + 1 - 2 * is_dear):
            program = Program(self.program.oracle, "qae", size)
            try:
                with collect_notices():  # about circuits that the user did not ask for
                    distribution = engine.distribution(program)
            except InputError:
                self._left_out[f"table from M = {size}"] = "its circuits are slow to simulate"
                break
            row = {"eval_qubits": size, "oracle_calls": program.oracle_calls}
            rows.append(row | self._accuracy(program, distribution, None))
        return rows

    @property
    def best_eval_qubits(self) -> int | None:
        """The last M in `scaling` before a stage misses its epsilon more often than its delta."""
        promised = 1 - math.exp(-self._shots / qae.SHOTS_PER_NAT)
        kept = takewhile(lambda row: row["median_within_epsilon"] >= promised - 1e-12, self.scaling)
        return max((row["eval_qubits"] for row in kept), default=None)

    def transpilation(
        self, *, basis: Sequence[str] = DEFAULT_BASIS, coupling: str = "line", backend: Any = None
    ) -> list[dict[str, Any]]:
        """Transpile the circuit at levels 0 to 3, for u1/u2/u3/cx and for one more target.

        Args:
            basis: That target's gates.
            coupling: Its coupling map: "line", "grid" or "full".
            backend: A backend, in place of `basis` and `coupling`.

        Returns:
            A row of counts for each. Rows without `keeps_oracle_calls` had their barriers removed:
            they are shorter because they no longer make the oracle calls.
        """
        return circuit_counts.transpilation_rows(self.program, basis, coupling, backend)

    def circuit(self) -> QuantumCircuit:
        """Write out every gate.

        Returns:
            The simulated circuit. On a device it is routed, on the device's own qubits.
        """
        if self._calibration is None:
            return self.program.circuit()
        blocks = routed.routed_for(self._calibration, self.program)
        return routed.device_circuit(blocks, self.program.size)

    def text(self, block: str = circuit_views.OVERVIEW) -> str:
        """Draw the circuit in blocks, or one block in gates.

        Args:
            block: "circuit", "oracle" or "iterate"; in QAE also "controlled iterate" or
                "inverse QFT"; in phase kickback also "kick" or "reflection".

        Returns:
            The drawing, as text.
        """
        return circuit_views.as_text(self.program, block)

    def figure(self, block: str = circuit_views.OVERVIEW) -> "Figure":
        """Draw as `text` does.

        Args:
            block: As for `text`.

        Returns:
            The drawing, as a Matplotlib figure.
        """
        return circuit_views.as_figure(self.program, block)

    def export(self, path: PathLike, format: str = "qasm2") -> None:
        """Write exactly the simulated circuit.

        Args:
            path: The file.
            format: "qasm2", "qasm3" or "qpy".
        """
        write_named_file(Path(path), self.serialise(format))

    def serialise(self, format: str = "qasm2") -> bytes:
        """Export without writing.

        Args:
            format: As for `export`.

        Returns:
            The file's content.
        """
        checks.one_of("format", format, _EXPORT_FORMATS)
        program, limit = self.program, (limits.EXPORTED_INSTRUCTIONS, "export")
        if self._calibration is None:
            check_instructions(program, *limit)
        else:
            blocks = routed.routed_for(self._calibration, program)
            routed.check_instructions(blocks, program.size, *limit)
        circuit = self.circuit()
        if format == "qpy":
            qpy.dump(circuit, content := io.BytesIO())
            return content.getvalue()
        if format == "qasm3":
            # With constants, an angle within 1e-9 of a fraction of pi would be rounded to it.
            return str(qasm3.dumps(circuit, disable_constants=True)).encode()
        if circuit.count_ops().keys() & {"delay", "if_else"}:
            raise InputError(
                "OpenQASM 2 cannot hold a device's delays and conditioned phases; "
                "use OpenQASM 3 or QPY"
            )
        return f"{qasm2.dumps(circuit)}\n".encode()

    def to_dict(self, transpilation: list[dict[str, Any]] | None = None) -> dict[str, Any]:
        """Compute every part.

        Args:
            transpilation: Rows from `transpilation`. A small circuit gets the default ones.

        Returns:
            The report, ready for JSON. "left_out" says why any part is missing.
        """
        skipped = {}
        if transpilation is None and self._calibration is None:
            try:
                check_instructions(self.program, _QUICK_TRANSPILING, "transpiling unasked")
                transpilation = self.transpilation()
            except InputError as error:
                skipped["transpilation"] = str(error).partition(";")[0]
        program, noisy, ideal = self.program, self.distribution, self.ideal_distribution
        return {
            "oracle": program.oracle.name,
            "kind": program.kind,
            "eval_qubits": program.size if program.kind == "qae" else 0,
            "size": program.size,
            "kick": program.kick and program.kick._asdict(),
            "noise": self._noise.name,
            "engine": self._engine_name,
            "mean": program.oracle.mean,
            "amplitude": amplitude(program.oracle),
            **self.counts,
            "device": self.device,
            "blocks": self.blocks,
            "distribution": None if noisy is None else noisy.tolist(),
            "ideal_distribution": None if ideal is None else ideal.tolist(),
            "total_variation": self.total_variation,
            "accuracy": self.accuracy,
            "scaling": self.scaling,
            "best_eval_qubits": self.best_eval_qubits,
            "transpilation": transpilation or [],
            "left_out": skipped | self._left_out,
        }

    def to_html(self, transpilation: list[dict[str, Any]] | None = None) -> str:
        """Lay out every part.

        Args:
            transpilation: As for `to_dict`.

        Returns:
            One self-contained page.
        """
        return circuit_views.circuit_page(self.program, self.to_dict(transpilation))

    def _accuracy(
        self, program: Program, distribution: Floats, epsilon: float | None
    ) -> dict[str, Any]:
        oracle, payoff = program.oracle, reward_of(program.oracle).payoff
        span = abs(payoff.scale) if payoff else np.ptp(oracle.reward_range).item()
        relative = qae.accuracy(program.size) if epsilon is None else epsilon / span
        median, truth = MedianLaw(distribution, self._shots), amplitude(oracle)
        return {
            "epsilon": relative * span,
            "shots": self._shots,
            "shot_within_epsilon": MedianLaw(distribution, 1).within(truth, relative),
            "median_within_epsilon": median.within(truth, relative),
            "median_error_90": median.error_quantile(truth, _QUANTILE) * span,
        }


def _engine_under(noise: NoiseLike, engine: Any) -> tuple[Engine, ErrorModel]:
    """Return the engine that `engine` is, names or makes, and the noise that it was given."""
    stated = as_error_model(noise)
    if isinstance(engine, str):
        engine = find_class("engine", ENGINES, engine, Path())
    if isinstance(engine, type) or (callable(engine) and not hasattr(engine, "sample")):
        engine = engine(stated if engine in ENGINES.values() else stated.source)
    elif noise is not None:
        raise InputError("an engine that is already made has its own noise; leave noise= out")
    checks.instance_with("sample", "an engine", engine, "AerBlockEngine(noise)")
    return engine, stated


def inspect_circuit(
    oracle: Oracle | Program,
    eval_qubits: int | None = None,
    *,
    noise: NoiseLike = None,
    engine: EngineLike = "aer-blocks",
    epsilon: float | None = None,
    delta: float = 0.01,
) -> CircuitReport:
    """Report on an arm's QAE circuit, or on any `Program`.

    Args:
        oracle: The arm; or a program, such as Grover's iterates or phase kickback.
        eval_qubits: QAE's evaluation qubits, M. A program takes none.
        noise: What the circuit runs under. On a device it is routed.
        engine: An engine's name, "file.py:Class", a function from noise to an engine, or an engine
            with its own noise. No shot is run, so the outcomes need `distribution(program)`.
        epsilon: QAE's accuracy to test. By default, pi/2^M + pi^2/4^M of the reward range.
        delta: The failure probability, which sets the shots of a stage of QAE.

    Returns:
        The report.
    """
    shots = qae.shots_for(checks.failure_probability(delta))
    if isinstance(oracle, Program) == (eval_qubits is not None):
        raise InputError("give an oracle with eval_qubits, or a Program without")
    program = oracle if isinstance(oracle, Program) else Program(oracle, "qae", eval_qubits or 0)
    return CircuitReport(program, noise, engine, epsilon, shots)


def inspect_stage(
    cell: CellResult, run: int, stage: int, *, circuit: int = -1, noise: NoiseLike = None
) -> CircuitReport:
    """Report on a circuit that a stored run used.

    Args:
        cell: A cell of a study's results.
        run: The run's index.
        stage: The stage's index. A negative one counts from the end.
        circuit: Which of the stage's circuits. By default, its last.
        noise: What the circuit runs under. By default, the cell's noise.

    Returns:
        The report.
    """
    stages = cell.run(run).stages
    if not stages:
        raise InputError(f"{cell.policy} has no stages: each round samples one oracle directly")
    found = stages[checks.whole("the stage", stage, -len(stages), len(stages) - 1)]
    if not (uses := found.circuits):
        raise InputError(
            f"stage {stage} ran no circuit: its arm was only played out to the horizon"
        )
    use = uses[checks.whole("the circuit", circuit, -len(uses), len(uses) - 1)]
    if noise is None and (noise := noise_of(cell)) is None:
        raise InputError(
            "this cell's noise is not stored, since it has custom passes or is a sampler's own; "
            "pass the noise"
        )
    epsilon = None if use.payoff else found.epsilon
    program = stage_programs(cell, run, found)[circuit]
    return CircuitReport(program, noise, "aer-blocks", epsilon, use.shots)
