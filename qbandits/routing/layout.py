"""Promising places for a circuit's outline on a device, and the swaps that it needs there."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import SabreSwap
from qiskit.transpiler.passes.routing.algorithms import ApproximateTokenSwapper

from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.circuit.gates import Gate
from qbandits.routing.chip import Chip

_BEAM = 120
_TRIED_IN_FULL = 4  # up to this width, every assignment of a set of qubits is costed
_CX_A_HOP = 3
_FAR = 1e6
Pair = tuple[int, ...]
_SEEDS = 3
_TRIALS = 8


@dataclass(frozen=True)
class Outline:
    """An iterate is `mark`, the inverse of `call`, `reflection` and `call`, in that order.

    `call` is the oracle with stand-ins for its angles, and so is a `mark` that is a phase kick.
    Any qubit past `oracle_width` is QAE's evaluation qubit or kickback's probe. A direct sample
    has no mark and no reflection.
    """

    oracle_width: int
    width: int
    measured: tuple[int, ...]
    call: tuple[Gate, ...]
    mark: tuple[Gate, ...] = ()
    reflection: tuple[Gate, ...] = ()

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Outline, self._parts  # without the hash, which differs between processes

    @property
    def _parts(self) -> tuple[object, ...]:
        return self.oracle_width, self.width, self.measured, self.call, self.mark, self.reflection

    @cached_property
    def _hash(self) -> int:
        return hash(self._parts)


def with_stand_ins(gates: Sequence[Gate]) -> tuple[Gate, ...]:
    """The same gates at fixed, unrelated angles, so that no product of them simplifies by luck."""
    return _stand_ins(tuple((gate.name, gate.qubits, len(gate.params)) for gate in gates))


@lru_cache(maxsize=256)
def _stand_ins(shape: tuple[tuple[str, tuple[int, ...], int], ...]) -> tuple[Gate, ...]:
    angles = np.random.default_rng(0).uniform(0.2, 1.3, (len(shape), 3)).tolist()
    return tuple(
        Gate(name, qubits, tuple(row[:count]))
        for (name, qubits, count), row in zip(shape, angles, strict=True)
    )


def candidates(chip: Chip, outline: Outline, count: int) -> list[tuple[int, ...]]:
    """Up to `count` layouts, each the physical qubit of every logical one."""
    uses = _uses(outline)
    ranked = sorted(
        option
        for qubits in _connected_sets(chip, outline)
        for option in _assignments(chip, outline, qubits, uses)
    )
    if not ranked:
        raise InputError(f"no {outline.width} connected qubits have the measurements it needs")
    return [layout for _, layout in ranked[:count]]


def merit(outline: Outline, call: Floats, iterate: Floats, readout: Floats) -> Floats:
    """Lower is better. An oracle call at the best depth is worth contrast^2 / (faults a call)."""
    if not outline.reflection:
        return call + readout
    return np.asarray(np.log(iterate + 1e-12) + 2 * call + 4 * readout)


def _uses(outline: Outline) -> Floats:
    """[call or iterate, i, j]: the CX on qubits i and j; with i = j, the rotations of qubit i."""
    uses = np.zeros((2, outline.width, outline.width))
    for row, gates in zip(uses, (outline.call, outline.mark + outline.reflection), strict=True):
        for qubits, count in Counter(gate.qubits for gate in gates if gate.name != "u1").items():
            row[qubits[0], qubits[-1]] += count
    uses[1] += 2 * uses[0]
    return uses


def _connected_sets(chip: Chip, outline: Outline) -> list[tuple[int, ...]]:
    """Sets grow a qubit at a time. A qubit that joins by several couplers costs less."""
    own = {q: chip.rotation_cost(q) + min(chip.readout_cost(q), 1) / 20 for q in chip.bases}
    sets: dict[tuple[int, ...], float] = {(qubit,): cost for qubit, cost in own.items()}
    for size in range(1, outline.width):
        grown: dict[tuple[int, ...], float] = {}
        for members, cost in sets.items():
            for new in {q for member in members for q in chip.neighbours[member]} - set(members):
                links = chip.neighbours[new]
                total = cost + own[new] + 1 / sum(1 / links[q] for q in members if q in links)
                key = tuple(sorted((*members, new)))
                grown[key] = min(total, grown.get(key, total))
        if not grown:
            raise InputError(
                f"it needs {outline.width} connected qubits, and working gates connect at most "
                f"{size} of the {len(chip.calibration.qubits or chip.calibration.qubit_figures)}"
            )
        sets = _best_and_spread(grown)
    return list(sets)


def _best_and_spread(sets: dict[tuple[int, ...], float]) -> dict[tuple[int, ...], float]:
    """The best sets, and the best one that holds each qubit, lest all be on one small island."""
    kept, seen = {}, set[int]()
    for rank, members in enumerate(sorted(sets, key=lambda key: (sets[key], key))):
        if rank < _BEAM or not seen.issuperset(members):
            kept[members] = sets[members]
            seen.update(members)
    return kept


def _assignments(
    chip: Chip, outline: Outline, qubits: tuple[int, ...], uses: Floats
) -> list[tuple[float, tuple[int, ...]]]:
    links = np.array([[chip.neighbours[a].get(b, np.inf) for b in qubits] for a in qubits])
    costs = np.minimum(links, _CX_A_HOP * _distances(links))
    np.fill_diagonal(costs, [chip.rotation_cost(qubit) for qubit in qubits])
    readouts = np.minimum([chip.readout_cost(qubit) for qubit in qubits], _FAR)
    # The oracle is routed without the evaluation qubit, so that one must not hold it together.
    splits = np.zeros(len(qubits))
    for last in range(len(qubits)) if outline.width > outline.oracle_width else ():
        rest = np.delete(np.delete(links, last, 0), last, 1)
        splits[last] = _FAR * np.isinf(_distances(rest)).any()

    def merits(orders: np.ndarray) -> Floats:
        call, iterate = np.tensordot(
            uses, costs[orders[:, :, None], orders[:, None]], ((1, 2),) * 2
        )
        readout = readouts[orders[:, outline.measured]].sum(axis=1)
        return np.asarray(merit(outline, call, iterate, readout) + splits[orders[:, -1]])

    places = range(len(qubits))
    if len(qubits) <= _TRIED_IN_FULL:
        orders = np.array(list(permutations(places)))
    else:
        exchanges = np.tile(places, (1 + len(qubits) * (len(qubits) - 1) // 2, 1))
        for row, pair in zip(exchanges[1:], combinations(places, 2), strict=True):
            row[list(pair)] = pair[::-1]
        orders = exchanges
        while best := int(merits(orders).round(9).argmin()):
            orders = orders[best][exchanges]
        orders = orders[:1]
    return [
        (value, tuple(qubits[place] for place in order))
        for value, order in zip(merits(orders).round(9).tolist(), orders, strict=True)
        if value < _FAR / 2
    ]


def _distances(links: Floats) -> Floats:
    distances = links.copy()
    np.fill_diagonal(distances, 0)
    for via in range(len(links)):
        distances = np.minimum(distances, distances[:, via, None] + distances[via])
    return distances


class Placed(NamedTuple):
    """The gate at index `source` of the run, on physical qubits. A CX of a swap has no source."""

    source: int | None
    qubits: tuple[int, ...]


class Swapped(NamedTuple):
    gates: list[Placed]
    layout: tuple[int, ...]  # where each logical qubit ends


def insert_swaps(
    gates: Sequence[Gate],
    layout: tuple[int, ...],
    neighbours: Mapping[int, Mapping[int, float]],
    *,
    restore: bool,
) -> Swapped:
    """The gates on coupled qubits. Qubit i starts on `layout[i]`; with `restore` it ends there."""
    places = range(len(layout))
    edges = tuple((a, b) for a in places for b in places if layout[b] in neighbours[layout[a]])
    pairs = tuple(gate.qubits for gate in gates if gate.name == "cx")
    options = (_follow(gates, layout, moves) for moves in _routings(pairs, edges, restore))

    def cost(option: Swapped) -> float:
        return sum(neighbours[at[0]][at[1]] for _, at in option.gates if len(at) == 2)

    return min(options, key=cost)


@lru_cache(maxsize=1024)
def _routings(
    pairs: tuple[Pair, ...], edges: tuple[Pair, ...], restore: bool
) -> list[list[tuple[str, Pair]]]:
    """Some ways to order each "cx" and "swap", on positions in the layout."""
    if set(pairs) <= set(edges):
        return [[("cx", pair) for pair in pairs]]
    coupling = CouplingMap(edges)
    circuit = QuantumCircuit(coupling.size())
    for pair in pairs:
        circuit.cx(*pair)
    found = []
    for seed in range(_SEEDS):
        dag = SabreSwap(coupling, "decay", seed, trials=_TRIALS).run(circuit_to_dag(circuit))
        moves = [
            (node.name, tuple(dag.find_bit(qubit).index for qubit in node.qargs))
            for node in dag.topological_op_nodes()
        ]
        found.append(moves + (_way_back(moves, coupling, seed) if restore else []))
    return found


def _way_back(
    moves: list[tuple[str, Pair]], coupling: CouplingMap, seed: int
) -> list[tuple[str, Pair]]:
    held = list(range(coupling.size()))
    for name, (first, second) in moves:
        if name == "swap":
            held[first], held[second] = held[second], held[first]
    swapper = ApproximateTokenSwapper(coupling.graph.to_undirected(multigraph=False), seed)
    return [("swap", tuple(pair)) for pair in swapper.map(dict(enumerate(held)), _TRIALS)]


def _follow(
    gates: Sequence[Gate], layout: tuple[int, ...], moves: list[tuple[str, Pair]]
) -> Swapped:
    """One-qubit gates wait until they are needed, so a swap can share a CX with its neighbour."""
    queues: list[deque[int]] = [deque() for _ in layout]
    for index, gate in enumerate(gates):
        for qubit in gate.qubits:
            queues[qubit].append(index)
    held = list(range(len(layout)))  # the logical qubit at each position
    placed: list[Placed | None] = []
    latest: dict[int, int] = {}

    def add(index: int | None, qubits: Pair) -> None:
        latest.update(dict.fromkeys(qubits, len(placed)))
        placed.append(Placed(index, qubits))

    def catch_up(position: int) -> None:
        queue = queues[held[position]]
        while queue and gates[queue[0]].name != "cx":
            add(queue.popleft(), (layout[position],))

    for name, (first, second) in moves:
        pair = layout[first], layout[second]
        if name == "cx":
            for position in (first, second):
                catch_up(position)
                index = queues[held[position]].popleft()
            add(index, pair)
            continue
        held[first], held[second] = held[second], held[first]
        last = latest.get(pair[0], -1)
        if last == latest.get(pair[1]) and (shared := placed[last]):
            placed[last] = None  # it cancels the first CX of the swap
            steps = [shared.qubits[::-1], shared.qubits]
        else:
            steps = [pair, pair[::-1], pair]
        for step in steps:
            add(None, step)
    for position in range(len(layout)):
        catch_up(position)
    ends = tuple(layout[held.index(qubit)] for qubit in range(len(layout)))
    return Swapped([item for item in placed if item], ends)
