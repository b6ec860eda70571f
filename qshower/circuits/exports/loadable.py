"""The dynamic circuit in the part of OpenQASM 3 that Qiskit's importer reads: conditions of one bit, no `store`."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import CircuitInstruction, Clbit, IfElseOp, QuantumCircuit, Store
from qiskit.circuit.classical import expr
from qiskit.circuit.library import XGate

from qshower.circuits.dynamic.logic import Condition, all_of, any_of, negate, terms
from qshower.circuits.resources import bits_in


def is_loadable(circuit: QuantumCircuit) -> bool:
    gates = (instruction.operation for instruction in circuit.data if instruction.name in ("store", "if_else"))
    return not any(isinstance(gate, Store) or terms(gate.condition) > 1 for gate in gates)


def loadable(circuit: QuantumCircuit) -> QuantumCircuit:
    """Each condition becomes a tree of nested `if`s.

    A tally is set by flipping the ancilla, which is |0⟩ whenever one is due in the order that the builder
    leaves, and measuring it.
    """
    result, ancilla = circuit.copy_empty_like(), circuit.qubits[:1]
    for instruction in circuit.data:
        gate = instruction.operation
        if isinstance(gate, IfElseOp):
            body = gate.blocks[0]
            outer = dict(zip(body.qubits, instruction.qubits, strict=True))
            _nest(result, gate.condition, [i.replace(qubits=[outer[q] for q in i.qubits]) for i in body.data])
        elif isinstance(gate, Store):
            _nest(result, gate.rvalue, [CircuitInstruction(XGate(), ancilla)])
            result.measure(ancilla, [gate.lvalue.var])
            result.reset(ancilla)
        else:
            result.append(instruction, copy=False)
    return result


def _nest(circuit: QuantumCircuit, condition: Condition, gates: Sequence[CircuitInstruction]) -> None:
    if isinstance(condition, bool):
        for gate in gates if condition else ():
            circuit.append(gate, copy=False)
        return
    # A branch holds only the bits that it uses. With all of them, a long circuit would take gigabytes.
    bits = sorted(set(bits_in(condition)), key=lambda bit: circuit.find_bit(bit).index)
    qubits = list(dict.fromkeys(qubit for gate in gates for qubit in gate.qubits))
    for value in (True, False):
        _nest(body := QuantumCircuit(qubits, bits), _given(condition, bits[0], value), gates)
        if body.data:
            circuit.append(IfElseOp((bits[0], value), body), qubits, bits, copy=False)


def _given(condition: expr.Expr, bit: Clbit, value: bool) -> Condition:
    """What is left of a condition once a bit is known."""
    if isinstance(condition, expr.Var):
        return value if condition.var == bit else condition
    if isinstance(condition, expr.Unary):
        return negate(_given(condition.operand, bit, value))
    join = all_of if condition.op == expr.Binary.Op.LOGIC_AND else any_of
    return join(_given(condition.left, bit, value), _given(condition.right, bit, value))
