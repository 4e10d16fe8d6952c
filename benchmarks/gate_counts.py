"""Gates in our QAE circuit and in qiskit-algorithms', for the same oracles, in u1/u2/u3/cx."""

from peers import peer_circuit, report

import qbandits as qb
from qbandits.circuit.reading.files import load_circuit
from qbandits.io.files import ORACLES


def size(circuit):
    counts = circuit.count_ops()
    gates = sum(count for name, count in counts.items() if name not in ("barrier", "measure"))
    return counts["cx"], gates, circuit.depth()


def main():
    print("| oracle | qubits | M | CX | peer's | gates | peer's | depth | peer's |")
    print("|---" * 9 + "|")
    ratios = []
    for name in ("coin", "umbrella", "penalty-kick", "dice-duel"):
        oracle = qb.Oracle.from_qasm(name)
        preparation = load_circuit(ORACLES.find(name)).remove_final_measurements(inplace=False)
        for eval_qubits in (3, 6):
            ours = size(qb.qae_circuit(oracle, eval_qubits))
            theirs = size(peer_circuit(preparation, oracle.objective, eval_qubits))
            pairs = list(zip(ours, theirs, strict=True))
            ratios += [mine / other for mine, other in pairs]
            cells = [
                name,
                oracle.num_qubits,
                eval_qubits,
                *(f"{n:,}" for pair in pairs for n in pair),
            ]
            print("|", " | ".join(map(str, cells)), "|")
    report("ours over the peer's, at worst", max(ratios), at_most=1)


if __name__ == "__main__":
    main()
