"""U_count: how many of the first k lines' fermions are f_a, in a form that gates can be controlled on."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumRegister, Qubit

from qshower.circuits.gates import MultiplexedRy


class Counter:
    """Gives n_a directly from the line qubits while there are few, and from a register once there are many.

    The register is a stack: `push(k)` takes it from k - 1 lines to k, and `pop(k)` back. It stays empty
    below `threshold` lines. Pushing leaves signs that depend on the lines' flavours; every gate between a
    push and its pop is diagonal in those flavours, so the signs cancel.
    """

    def __init__(self, lines: Sequence[Qubit], members: Sequence[int], threshold: int) -> None:
        self.lines = lines
        self.members = members
        #: The number of fermions in the first k lines.
        self.fermions = [0, *accumulate(members)]
        self.threshold = threshold
        width = self.fermions[-1].bit_length() if len(lines) >= threshold else 0
        self.register = QuantumRegister(width, "n_a")

    def view(self, k: int) -> tuple[list[Qubit], np.ndarray]:
        """The qubits to control on for the first k lines, and n_a for each of their basis states."""
        if k >= self.threshold:
            width = self.fermions[k].bit_length()
            return self.register[:width], np.minimum(np.arange(2**width), self.fermions[k])
        is_b = (np.arange(2**k)[:, None] >> np.arange(k)) & 1
        return list(self.lines[:k]), (1 - is_b) @ np.array(self.members[:k], int)

    def rate(self, k: int, rates: np.ndarray) -> tuple[list[Qubit], np.ndarray]:
        """The same controls, and the summed rate of the first k lines for each of their states, from (r_a, r_b)."""
        controls, n_a = self.view(k)
        return controls, n_a * rates[0] + (self.fermions[k] - n_a) * rates[1]

    def count(self, start: int, stop: int) -> list[CircuitInstruction]:
        """From `start` lines to `stop`."""
        return [gate for k in range(start + 1, stop + 1) for gate in self.push(k)]

    def uncount(self, stop: int) -> list[CircuitInstruction]:
        """From `stop` lines to none."""
        return [gate for k in range(stop, 0, -1) for gate in self.pop(k)]

    def push(self, k: int) -> list[CircuitInstruction]:
        return self._increments(k, np.pi)

    def pop(self, k: int) -> list[CircuitInstruction]:
        return self._increments(k, -np.pi)[::-1]

    def _increments(self, k: int, turn: float) -> list[CircuitInstruction]:
        if k < self.threshold:
            return []
        gates = []
        for line in range(k) if k == self.threshold else [k - 1]:
            # A pair adds 2, which leaves the lowest bit alone.
            bits = self.register[self.members[line] - 1 : self.fermions[line + 1].bit_length()]
            for i in reversed(range(len(bits))):
                angles = np.zeros(2 ** (i + 1))
                angles[-2] = turn  # the line is f_a (0), and every lower bit carries (1)
                gate = MultiplexedRy(angles, label="U_count" if turn > 0 else "U_count†")
                gates.append(CircuitInstruction(gate, [self.lines[line], *bits[: i + 1]]))
        return gates
