"""A multiplexed rotation on qubits that are connected as a tree, with no swaps.

The target is the tree's root. A control c that sits behind a qubit b reaches it as the parity b ⊕ c, by
CX(c, b), CZ(b, target), CX(c, b). The rotation's angles are rewritten for these parities, and the dearest
parities take the rarest places in the Gray code.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit, Qubit
from qiskit.circuit.library import CXGate, CZGate

from qshower.circuits.gates import MultiplexedRy

#: Angles that differ by less than this are the same but for rounding.
_SAME = 1e-12


class RoutedRy(Gate):
    """Ry(angles[i]) on the last qubit, which is |0⟩, when the parities spell i.

    Each parity is given by one or two paths of qubits, each of which ends next to the target.
    """

    def __init__(self, qubits: int, angles: np.ndarray, parities: list[list[list[int]]], label: str) -> None:
        self.angles, self.parities = angles, parities
        super().__init__("routed_ry", qubits, [], label=label)

    def _ladders(self) -> list[list[tuple[Gate, tuple[int, int]]]]:
        """For each parity, the gates that make a CZ between it and the target."""
        result = []
        for paths in self.parities:
            gates: list[tuple[Gate, tuple[int, int]]] = []
            for path in paths:
                inwards = [(CXGate(), pair) for pair in pairwise(path)]
                gates += [*inwards, (CZGate(), (path[-1], self.num_qubits - 1)), *inwards[::-1]]
            result.append(gates)
        return result

    def couplings(self) -> Counter[tuple[int, int]]:
        """How many two-qubit gates the definition has on each pair of qubits, without making it."""
        counts: Counter[tuple[int, int]] = Counter()
        for place, gates in enumerate(reversed(self._ladders())):
            for _, pair in gates:
                counts[pair] += 2**place
        return counts

    def _define(self) -> None:
        plain, ladders = MultiplexedRy(self.angles, fresh=True).definition, self._ladders()
        circuit = QuantumCircuit(self.num_qubits)
        for instruction in plain.data:
            if instruction.name == "ry":
                circuit.ry(instruction.params[0], self.num_qubits - 1)
            else:
                for gate, pair in ladders[plain.find_bit(instruction.qubits[0]).index]:
                    circuit.append(gate, pair, copy=False)
        self.definition = circuit


def routed_ry(
    angles: np.ndarray, controls: Sequence[Qubit], parent: Mapping[Qubit, Qubit], zero: Collection[Qubit], label: str
) -> list[CircuitInstruction]:
    """Ry(angles[i]) on the tree's root when the controls, lowest bit first, spell i.

    `parent` gives each qubit's neighbour on the way to the root, and the qubits in `zero` are |0⟩ unless
    they are controls. A control on which the angles do not depend is left out.
    """
    controls = list(controls)
    for i in reversed(range(len(controls))):
        low, high = angles.reshape(-1, 2, 2**i).swapaxes(0, 1)
        if np.abs(low - high).max() < _SAME:
            angles = low.ravel()
            del controls[i]
    if np.abs(angles).max() < _SAME:
        return []

    states = np.arange(len(angles))
    parities = []
    for control in controls:
        path = [control]
        while parent[path[-1]] in parent:
            path.append(parent[path[-1]])
        # A qubit on the way that is in an unknown state is taken out again, with all that follow it.
        cut = next((i for i, qubit in enumerate(path) if qubit not in controls and qubit not in zero), len(path))
        value = sum(states >> controls.index(qubit) for qubit in path[:cut] if qubit in controls) & 1
        parities.append(([path, path[cut:]] if cut < len(path) else [path], value))
    parities.sort(key=lambda parity: sum(2 * len(path) - 1 for path in parity[0]))

    rewritten = np.empty_like(angles)
    rewritten[sum((value << place for place, (_, value) in enumerate(parities)), 0 * states)] = angles
    root = next(qubit for qubit in parent.values() if qubit not in parent)
    qubits = [*dict.fromkeys(qubit for paths, _ in parities for qubit in paths[0]), root]
    numbered = [[[qubits.index(qubit) for qubit in path] for path in paths] for paths, _ in parities]
    return [CircuitInstruction(RoutedRy(len(qubits), rewritten, numbered, label), qubits)]
