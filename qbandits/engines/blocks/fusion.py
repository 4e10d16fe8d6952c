"""From a block to passes over a state vector whose entries a CX only renames.

Qubit q of entry i is the parity of i & masks[q], and flipping it leads to entry i ^ directions[q].
A CX changes those two numbers and no amplitude. One-qubit gates that are diagonal, or that share
a direction, then form a stretch. Each stretch is fused whole, and in halves, quarters and so on,
so that a fault anywhere in it costs only a few passes more.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, groupby
from operator import xor
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.compiled import compiled
from qbandits.circuit.gates import Block, Gate
from qbandits.engines.blocks.passes import POOL_ENTRY, REORDER, STEPS, Passes, run_moves
from qbandits.engines.blocks.simd import aligned_zeros, parity

_ROUNDING = 1e-12
_NO_ENTRIES = np.zeros(0)
_LANE_BITS = 2
# A fused stretch needs a coefficient for each value of its masks, so their rank is capped.
_MOST_RANK = 8


class Move(NamedTuple):
    gate: Gate
    mask: int
    direction: int  # 0 for a diagonal gate


class Site(NamedTuple):
    """Where a gate's error strikes: after `position` moves, on these masks and directions."""

    gate: Gate
    position: int
    masks: tuple[int, ...]
    directions: tuple[int, ...]


class Layout(NamedTuple):
    moves: list[Move | tuple[int, ...]]  # a tuple of directions puts the entries back in order
    stretches: list[range]
    parts: list[range]  # the moves between two barriers, which end with the entries in order
    sites: list[Site]


@lru_cache(maxsize=64)
def layout_of(block: Block) -> Layout:
    layout = Layout([], [], [], [])
    for is_barrier, gates in groupby(block.gates, lambda gate: gate.name == "barrier"):
        if not is_barrier:
            start = len(layout.moves)
            _Walk(layout, block.width).through(list(gates))
            layout.parts.append(range(start, len(layout.moves)))
    return layout


def _add_to_span(span: dict[int, int], mask: int) -> None:
    """`span` maps a bit to the only one of its masks that has that bit."""
    for bit, member in span.items():
        if mask & bit:
            mask ^= member
    if mask:
        lowest = mask & -mask
        span.update({bit: member ^ mask for bit, member in span.items() if member & lowest})
        span[lowest] = mask


class _Walk:
    def __init__(self, layout: Layout, width: int) -> None:
        self._layout = layout
        self._in_order = [1 << qubit for qubit in range(width)]
        self._masks, self._directions = list(self._in_order), list(self._in_order)
        self._start, self._direction = len(layout.moves), 0
        self._span: dict[int, int] = {}

    def through(self, gates: Sequence[Gate]) -> None:
        moves = self._layout.moves
        for gate in self._reordered(gates):
            if gate.name == "cx":
                control, target = gate.qubits
                self._masks[target] ^= self._masks[control]
                self._directions[control] ^= self._directions[target]
            else:
                self._add(Move(gate, self._masks[gate.qubits[0]], self._direction_of(gate)))
            masks = tuple(self._masks[qubit] for qubit in gate.qubits)
            directions = tuple(self._directions[qubit] for qubit in gate.qubits)
            self._layout.sites.append(Site(gate, len(moves), masks, directions))
        self._end_stretch()
        if self._directions != self._in_order:
            moves.append(tuple(self._directions))

    def _reordered(self, gates: Sequence[Gate]) -> Iterator[Gate]:
        """Each qubit's gates keep their order. Otherwise those that extend the stretch go first."""
        queues: list[deque[int]] = [deque() for _ in self._masks]
        for index, gate in enumerate(gates):
            for qubit in gate.qubits:
                queues[qubit].append(index)
        for _ in gates:
            heads = [queue[0] if queue else -1 for queue in queues]
            ready = [i for i in heads if i >= 0 and heads.count(i) == len(gates[i].qubits)]
            gate = gates[min(ready, key=lambda i: (self._turns(self._direction_of(gates[i])), i))]
            for qubit in gate.qubits:
                queues[qubit].popleft()
            yield gate

    def _direction_of(self, gate: Gate) -> int:
        return 0 if gate.name in ("u1", "cx") else self._directions[gate.qubits[0]]

    def _turns(self, direction: int) -> bool:
        return direction not in (0, self._direction)

    def _add(self, move: Move) -> None:
        _add_to_span(self._span, move.mask >> _LANE_BITS)
        if len(self._span) > _MOST_RANK or (self._direction and self._turns(move.direction)):
            self._end_stretch()
            _add_to_span(self._span, move.mask >> _LANE_BITS)
        self._direction = self._direction or move.direction
        self._layout.moves.append(move)

    def _end_stretch(self) -> None:
        end = len(self._layout.moves)
        if end > self._start:
            self._layout.stretches.append(range(self._start, end))
        self._start, self._direction, self._span = end, 0, {}


class _Pass(NamedTuple):
    moves: range
    direction: int
    partner_key: int
    key_bits: list[int]  # what each bit of the loop's count adds to the key
    entries: Floats


def passes_of(block: Block) -> Passes:
    layout = layout_of(block)
    pieces = [*_stretch_passes(layout, block.width)]
    pieces += [
        _Pass(range(index, index + 1), REORDER, 0, list(move), _NO_ENTRIES)
        for index, move in enumerate(layout.moves)
        if not isinstance(move, Move)
    ]
    plain = _packed(pieces, block.width, len(layout.moves))
    pieces += [
        whole for part in layout.parts if part and (whole := _if_diagonal(plain, part, block.width))
    ]
    return _packed(pieces, block.width, len(layout.moves))


def evolved(passes: Passes, amplitudes: np.ndarray, moves: range | None = None) -> np.ndarray:
    """`amplitudes` after `moves`, or after the whole block, with no fault."""
    moves = range(len(passes.first)) if moves is None else moves
    state = _chunks(amplitudes).ravel()
    run_moves(state, np.empty_like(state), passes, moves.start, moves.stop)
    real, imag = state.reshape(-1, 2, 4).transpose(1, 0, 2)
    return np.asarray((real + 1j * imag).ravel())


def unstructured(width: int) -> np.ndarray:
    """Amplitudes with no structure, so that two circuits that agree on them are the same."""
    return np.asarray(np.exp(2j * np.pi * np.random.default_rng(0).random(2**width)))


def _chunks(amplitudes: np.ndarray) -> Floats:
    return np.hstack([amplitudes.real.reshape(-1, 4), amplitudes.imag.reshape(-1, 4)])


def _if_diagonal(passes: Passes, part: range, width: int) -> _Pass | None:
    """A reflection takes hundreds of gates, but without a fault it only changes signs."""
    diagonal = evolved(passes, np.ones(2**width, dtype=complex), part)
    if (
        np.abs(evolved(passes, unstructured(width), part) - diagonal * unstructured(width)).max()
        > _ROUNDING
    ):
        return None
    entries = _chunks(diagonal)
    bits = [entries.shape[1] << bit for bit in range(width - _LANE_BITS)]
    return _Pass(part, 0, 0, bits, entries.ravel())


def _halvings(moves: range) -> Iterator[range]:
    yield moves
    if len(moves) > 1:
        yield from _halvings(moves[: len(moves) // 2])
        yield from _halvings(moves[len(moves) // 2 :])


def _stretch_passes(layout: Layout, width: int) -> Iterator[_Pass]:
    for stretch in layout.stretches:
        moves = [m for m in layout.moves[stretch.start : stretch.stop] if isinstance(m, Move)]
        frames = np.array([(move.mask, move.direction) for move in moves], dtype=np.int64)
        matrices = np.array([move.gate.matrix() for move in moves], dtype=complex)
        for piece in _halvings(stretch):
            own = slice(piece.start - stretch.start, piece.stop - stretch.start)
            yield _fused(piece, frames[own], matrices[own], width)


def _fused(moves: range, frames: Integers, matrices: np.ndarray, width: int) -> _Pass:
    span: dict[int, int] = {}
    for mask in set(frames[:, 0].tolist()):
        _add_to_span(span, mask >> _LANE_BITS)
    direction = int(frames[:, 1].max())
    apart = direction >> _LANE_BITS

    def key(chunk: int) -> int:
        bits = ((chunk & mask).bit_count() & 1 for mask in span.values())
        return sum(POOL_ENTRY * bit << place for place, bit in enumerate(bits))

    chunks = [0]  # one with each key
    for bit in span:
        chunks += [chunk | bit for chunk in chunks]
    counted = [1 << bit for bit in range(width - _LANE_BITS) if 1 << bit != apart & -apart]
    entries = _coefficients(np.array(chunks, dtype=np.int64), frames, matrices, direction)
    return _Pass(moves, direction, key(apart), [key(bit) for bit in counted], entries.ravel())


@compiled
def _coefficients(
    chunks: Integers, frames: Integers, matrices: np.ndarray, direction: int
) -> Floats:
    entries = np.empty((len(chunks), POOL_ENTRY))
    for row in range(len(chunks)):
        for lane in range(4):
            index, own, other = 4 * chunks[row] + lane, 1.0 + 0j, 0j
            for move in range(len(frames) - 1, -1, -1):
                here = parity(index & frames[move, 0])
                there = parity((index ^ direction) & frames[move, 0])
                from_own = matrices[move, here, there] * own if frames[move, 1] else 0j
                from_other = matrices[move, there, here] * other if frames[move, 1] else 0j
                own = own * matrices[move, here, here] + from_other
                other = other * matrices[move, there, there] + from_own
            entries[row, lane], entries[row, lane + 4] = own.real, own.imag
            entries[row, lane + 8], entries[row, lane + 12] = other.real, other.imag
    return entries


def _packed(pieces: Sequence[_Pass], width: int, moves: int) -> Passes:
    pieces = sorted(pieces, key=lambda piece: (piece.moves.start, -piece.moves.stop))
    table = np.zeros((len(pieces), STEPS + width + 1), dtype=np.int64)
    pool = aligned_zeros(sum(len(piece.entries) for piece in pieces))
    offset = 0
    for row, piece in zip(table, pieces, strict=True):
        steps = accumulate(piece.key_bits, xor)
        cells = [piece.moves.stop, piece.direction, offset, piece.partner_key, *steps]
        row[: len(cells)] = cells
        pool[offset : offset + len(piece.entries)] = piece.entries
        offset += len(piece.entries)
    starts = [piece.moves.start for piece in pieces]
    return Passes(np.searchsorted(starts, np.arange(moves)).astype(np.int64), table, pool)
