"""An outline's place on a device, and its blocks as the device runs them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from qbandits._base.errors import InputError
from qbandits.circuit.gates import Gate, Placement, inverse
from qbandits.noise.calibration import DELAY_SECONDS, Calibration, unreported
from qbandits.routing import native
from qbandits.routing.chip import Chip, Segment, chip_of, scheduled
from qbandits.routing.layout import Outline, Placed, candidates, insert_swaps, merit

# Layouts are routed in full until they have taken about this many gates.
_GATES_TRIED = 6000
_FEWEST_TRIED, _MOST_TRIED = 3, 24


class Blocks(NamedTuple):
    """An oracle call and the rest of an iterate, which a direct sample lacks.

    The call and the mark end with the qubits in the plan's layout.
    """

    call: Segment
    mark: Segment
    inverse: Segment
    reflection: Segment

    @property
    def iterate(self) -> tuple[Segment, ...]:
        whole = self.mark, self.inverse, self.reflection, self.call
        return whole if self.reflection.gates else ()


class RoutingPlan:
    """Logical qubit i rests on physical qubit `layout[i]` between blocks.

    The oracle's inverse is routed from there and is free to end anywhere, since the oracle is its
    mirror image and brings the qubits back. Nothing is merged across the edge of a call.
    """

    def __init__(self, chip: Chip, outline: Outline, layout: tuple[int, ...]) -> None:
        self.chip, self.outline, self.layout = chip, outline, layout
        self.measured = tuple(layout[qubit] for qubit in outline.measured)
        oracle, rest = layout[: outline.oracle_width], layout[outline.oracle_width :]
        links, gates = chip.neighbours, outline.reflection
        self._undo, turned = insert_swaps(outline.call[::-1], oracle, links, restore=False)
        self._marking = insert_swaps(outline.mark, layout, links, restore=True).gates
        reflecting = insert_swaps(gates, turned + rest, links, restore=True).gates
        self._mark = self.mark(outline.mark)
        self._reflection = self.segment(_twins(reflecting, gates, gates))

    def mark(self, gates: Sequence[Gate]) -> Segment:
        """The outline's mark, with the angles of `gates`."""
        return self.segment(_twins(self._marking, gates, self.outline.mark))

    def blocks(self, call: Sequence[Gate]) -> Blocks:
        """The blocks of the oracle `call`, which has the outline's shape and its own angles."""
        outlined = self.outline.call
        forward = self.segment(_twins(self._undo[::-1], call[::-1], outlined[::-1]), 1)
        undo = self._undo if self.outline.reflection else []
        backward = self.segment(_twins(undo, inverse(call), inverse(outlined)), 1)
        return Blocks(forward, self._mark, backward, self._reflection)

    @cached_property
    def outlined(self) -> Blocks:
        """The gates, qubits and times that every oracle of this shape has."""
        return self.blocks(self.outline.call)

    @cached_property
    def gate_counts(self) -> tuple[Mapping[Placement, int], Mapping[Placement, int]]:
        """Of the first call, and of one iterate."""
        return self.placements([self.outlined.call]), self.placements(self.outlined.iterate)

    @cached_property
    def faults_a_call(self) -> float:
        """About -ln of the chance that the first call has no fault."""
        return self.chip.total_cost(self.outlined.call.gates)

    @cached_property
    def faults_an_iterate(self) -> float:
        return sum(self.chip.total_cost(segment.gates) for segment in self.outlined.iterate)

    @cached_property
    def gaps(self) -> list[str]:
        """The first missing figure of each kind, on a device that is otherwise noisy."""
        once, repeated = self.gate_counts
        used = [*once, *repeated, *(("measure", (qubit,)) for qubit in self.measured)]
        never = unreported(self.chip.calibration)
        gaps = {
            gate: f"error for {gate} on {list(at)}"
            for gate, at in reversed(used)
            if gate in never or self.chip.lacks_error(gate, at)
        }
        ageless = [f"T1 for qubit {q}" for q in self.layout if self.chip.lacks_lifetime(q)]
        return [*sorted(gaps.values()), *ageless[:1]]

    def segment(self, gates: Iterable[native.Twins], oracle_calls: int = 0) -> Segment:
        translated = native.translate(gates, self.chip.bases, self.chip.coupler)
        return scheduled(self.chip, translated, self.layout, oracle_calls)

    def placements(self, segments: Iterable[Segment]) -> Counter[Placement]:
        """Each qubit's waiting counts as "delay" gates of `DELAY_SECONDS`, rounded up."""
        counts: Counter[Placement] = Counter()
        for segment in segments:
            for name, qubits, params in segment.gates:
                counts[name, qubits] += int(params[0]) if name == "delay" else 1
        for name, qubits in counts:
            if name == "delay":
                seconds = counts[name, qubits] * self.chip.tick
                counts[name, qubits] = math.ceil(round(seconds / DELAY_SECONDS, 6))
        return counts


def plan_for(calibration: Calibration, outline: Outline) -> RoutingPlan:
    try:
        return _best_plan(calibration, outline)
    except InputError as error:
        names = ", ".join(calibration.unusable)
        cause = f"{error}; routing cannot use its {names}" if names else error
        raise InputError(f"the circuit does not fit {calibration.name}: {cause}") from None


@lru_cache(maxsize=256)
def _best_plan(calibration: Calibration, outline: Outline) -> RoutingPlan:
    available = len(calibration.qubits or calibration.qubit_figures)
    if outline.width > available:
        extra = (
            ", with the evaluation qubit or probe" if outline.width > outline.oracle_width else ""
        )
        raise InputError(f"it needs {outline.width} qubits{extra}, and there are {available}")
    chip = chip_of(calibration)
    size = 1 + 2 * len(outline.call) + len(outline.reflection)
    count = min(max(_FEWEST_TRIED, _GATES_TRIED // size), _MOST_TRIED)
    return min(
        (RoutingPlan(chip, outline, at) for at in candidates(chip, outline, count)), key=_merit
    )


def _merit(plan: RoutingPlan) -> float:
    readout = sum(map(plan.chip.readout_cost, plan.measured))
    costs = plan.faults_a_call, plan.faults_an_iterate, readout
    return round(float(merit(plan.outline, *map(np.array, costs))), 9)


def _twins(
    placed: Iterable[Placed], real: Sequence[Gate], outlined: Sequence[Gate]
) -> list[native.Twins]:
    def at(gates: Sequence[Gate], index: int | None, qubits: tuple[int, ...]) -> Gate:
        return Gate("cx", qubits) if index is None else gates[index]._replace(qubits=qubits)

    return [native.Twins(at(real, *item), at(outlined, *item)) for item in placed]
