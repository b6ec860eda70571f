"""Writing a circuit's branches as the jumps and marks that Aer runs.

Aer would make these from `if`s itself, but with three times as many instructions, which every shot walks past,
and in more time than it takes to build the circuit. A circuit written here is for Aer alone: a transpiler
would reorder it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator

from qiskit.circuit import CircuitInstruction, Clbit, QuantumCircuit, Store
from qiskit.circuit.classical import expr
from qiskit_aer.library.control_flow_instructions import AerJump, AerMark

from qshower.circuits.dynamic.logic import Condition, negate


class Jumps:
    def __init__(self, circuit: QuantumCircuit) -> None:
        self.circuit = circuit
        self._labels = 0

    def add(self, instructions: Iterable[CircuitInstruction]) -> None:
        for instruction in instructions:
            # Qiskit documents this as the way to append without checks, to a circuit of one's own.
            self.circuit._append(instruction)

    def store(self, bit: Clbit, value: Condition) -> None:
        self.add([CircuitInstruction(Store(expr.lift(bit), expr.lift(value)))])

    @contextlib.contextmanager
    def when(self, condition: Condition) -> Iterator[None]:
        """What is added within runs only if the condition holds. Branches may nest, and may measure."""
        if condition is True:
            yield
            return
        with self.block() as end:
            self.leave(end, negate(condition))
            yield

    @contextlib.contextmanager
    def block(self) -> Iterator[str]:
        """A stretch of instructions that `leave` can cut short."""
        self._labels += 1
        label = str(self._labels)
        yield label
        self.add([CircuitInstruction(AerMark(label, 1), self.circuit.qubits[:1])])

    def leave(self, block: str, condition: Condition = True) -> None:
        jump = AerJump(block, 1).set_conditional(expr.lift(condition))
        self.add([CircuitInstruction(jump, self.circuit.qubits[:1])])
