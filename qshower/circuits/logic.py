"""Conditions on measured bits, and the flat `if` that they steer."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

from qiskit.circuit import CircuitInstruction, Clbit, IfElseOp, QuantumCircuit
from qiskit.circuit.classical import expr

#: What is already known while the circuit is built is a plain bool, and costs nothing at run time.
Condition: TypeAlias = bool | expr.Expr


def negate(condition: Condition) -> Condition:
    return not condition if isinstance(condition, bool) else expr.logic_not(condition)


def all_of(*conditions: Condition) -> Condition:
    return _combine(conditions, expr.logic_and, neutral=True)


def any_of(*conditions: Condition) -> Condition:
    return _combine(conditions, expr.logic_or, neutral=False)


def _combine(conditions: Sequence[Condition], join: Callable[..., expr.Expr], *, neutral: bool) -> Condition:
    result: Condition = neutral
    for condition in conditions:
        if condition is neutral:
            continue
        if isinstance(condition, bool):
            return condition
        result = condition if result is neutral else join(result, condition)
    return result


class FeedForward:
    """Appends conditional gates to a circuit, and keeps the classical tallies that they depend on.

    With `store`, a tally is written to a bit of its own, and the program stays polynomial. Without, it is
    spelled out over the measured bits wherever it is used, which is all that IBM's targets list.
    """

    def __init__(self, circuit: QuantumCircuit, *, store: bool) -> None:
        self.circuit = circuit
        self.store = store
        self.tallies: dict[Hashable, Clbit] = {}

    def remember(self, name: Hashable, condition: Condition) -> Condition:
        """The condition's present value. It holds until `name` is remembered again."""
        if not self.store or isinstance(condition, bool):
            return condition
        if name not in self.tallies:
            self.tallies[name] = Clbit()
            self.circuit.add_bits([self.tallies[name]])
        self.circuit.store(self.tallies[name], condition)
        return expr.lift(self.tallies[name])

    def when(self, condition: Condition, gates: Sequence[CircuitInstruction]) -> None:
        """Apply the gates if the condition holds. An empty branch, which can hang Aer, is left out."""
        if condition is False or not gates:
            return
        qubits = list(dict.fromkeys(qubit for gate in gates for qubit in gate.qubits))
        body = self.circuit if condition is True else QuantumCircuit(qubits)
        for gate in gates:
            body.append(gate, copy=False)
        if condition is not True:
            self.circuit.append(IfElseOp(condition, body), qubits, copy=False)
