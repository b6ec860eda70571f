"""Our own check of a transpiled circuit, since the client and the fake devices let illegal ones pass.

The limits are those of IBM's guide "Execute dynamic circuits", but for MAX_TERMS.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from qiskit.circuit import ClassicalRegister, Clbit, ControlFlowOp, IfElseOp, QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.transpiler import Target

from qshower.circuits.resources import bits_in

MAX_OPERAND_BITS = 32
MAX_SHOTS = 10_000_000
#: A job has room for about 2,400 broadcasts of 1 bit, or 300 of 60. We take the cost as linear in between.
_BROADCASTS = {1: 2400, 60: 300}
#: IBM states no limit on the length of a condition. This one is ours: the bits that one may read, with repeats.
MAX_TERMS = 2000

_ARITHMETIC = {expr.Binary.Op.ADD, expr.Binary.Op.SUB, expr.Binary.Op.MUL, expr.Binary.Op.DIV}


def violations(circuit: QuantumCircuit, target: Target, shots: int, max_shots: int | None = None) -> list[str]:
    """Each way in which a job of this circuit breaks a rule, once."""
    if circuit.num_qubits > target.num_qubits:
        return [f"it has {circuit.num_qubits} qubits, and the device {target.num_qubits}"]
    found = list(_instructions(circuit, range(circuit.num_qubits), target, in_branch=False))
    if shots > (limit := min(MAX_SHOTS, max_shots or MAX_SHOTS)):
        found.append(f"a job of {shots} shots is over the limit of {limit}")
    if (used := broadcast_load(circuit)) > 1:
        found.append(f"its conditions need {used:.0%} of the broadcasts that a job may have")
    return list(dict.fromkeys(found))


def broadcast_load(circuit: QuantumCircuit) -> float:
    """The share of a job's broadcasts that is used. A condition needs one unless the same data were sent before."""
    version: Counter[Clbit] = Counter()
    sent = set()
    for instruction in circuit.data:
        if isinstance(instruction.operation, IfElseOp):
            sent.add(frozenset((bit, version[bit]) for bit in bits_in(instruction.operation.condition)))
        elif instruction.name.startswith("measure"):
            version.update(instruction.clbits)
    (narrow, many), (wide, few) = _BROADCASTS.items()
    return sum(1 / many + (len(bits) - narrow) * (1 / few - 1 / many) / (wide - narrow) for bits in sent)


def _instructions(
    circuit: QuantumCircuit, physical: Sequence[int], target: Target, *, in_branch: bool
) -> Iterator[str]:
    for instruction in circuit.data:
        gate = instruction.operation
        qubits = tuple(physical[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        if isinstance(gate, ControlFlowOp):
            if not isinstance(gate, IfElseOp):
                yield f"it has a {gate.name}, and the only control flow allowed is `if`"
                continue
            if in_branch:
                yield "it has a nested `if`"
            if "if_else" not in target.operation_names:
                yield "the device does not run dynamic circuits"
            yield from _condition(gate.condition)
            for block in gate.blocks:
                yield from _instructions(block, qubits, target, in_branch=True)
        elif in_branch and gate.name.startswith(("measure", "reset")):
            yield f"it has a {gate.name} inside a branch"
        elif gate.name not in (*target.operation_names, "barrier"):
            yield f"the device has no instruction {gate.name}"
        elif gate.name != "barrier" and not target.instruction_supported(gate.name, qubits):
            yield f"the device has no {gate.name} on qubits {list(qubits)}"


def _condition(condition: expr.Expr | tuple) -> Iterator[str]:
    nodes = [expr.lift(condition[0]) if isinstance(condition, tuple) else condition]
    terms = 0
    while nodes:
        node = nodes.pop()
        if isinstance(node, expr.Var):
            terms += 1
            if isinstance(node.var, ClassicalRegister) and len(node.var) > MAX_OPERAND_BITS:
                yield f"a condition has an operand of {len(node.var)} bits, and the limit is {MAX_OPERAND_BITS}"
        if isinstance(node, expr.Binary) and node.op in _ARITHMETIC:
            yield "a condition uses arithmetic"
        nodes += [getattr(node, name) for name in ("left", "right", "operand", "target") if hasattr(node, name)]
    if terms > MAX_TERMS:
        yield f"a condition has more than {MAX_TERMS} terms"
