"""What a run would submit, for `--dry-run`."""

from __future__ import annotations

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, IfElseOp
from qiskit.transpiler import Target

from qshower.circuits.resources import costliest_path, count_resources
from qshower.engines.ibm.device import Device
from qshower.engines.ibm.rules import broadcast_load
from qshower.model.flavours import NAMES, Initial

#: Our assumptions, in seconds: loading a job, and deciding one condition.
_PER_JOB = 2.0
_PER_CONDITION = 0.6e-6
_DEFAULT_DELAY = 250e-6


def plan(device: Device, jobs: dict[Initial, tuple[QuantumCircuit, list[int]]]) -> str:
    """`jobs` has the circuit for each initial state, and the shots of each of its jobs."""
    backend, sizes = device.backend, {state: shots for state, (_, shots) in jobs.items()}
    delay = getattr(backend.configuration(), "default_rep_delay", None) or _DEFAULT_DELAY
    lines, seconds = [], 0.0
    for state, (circuit, shots) in jobs.items():
        counts = count_resources(circuit)
        depth = costliest_path(
            circuit, [i.operation.blocks[0].depth() if i.is_control_flow() else 1 for i in circuit.data]
        )
        duration = costliest_path(circuit, [_duration(circuit, i, backend.target) for i in circuit.data])
        seconds += len(shots) * _PER_JOB + sum(shots) * (delay + duration + counts.conditionals * _PER_CONDITION)
        lines += [
            f"circuit for {','.join(NAMES[flavour] for flavour in state)}:",
            f"  two-qubit gates: {counts.two_qubit_gates_max} on the costliest path, {counts.two_qubit_gates_program} "
            f"in all",
            f"  depth: at most {min(depth, circuit.depth()) if not counts.conditionals else depth:.0f}",
            f"  conditionals: {counts.conditionals}, using {broadcast_load(circuit):.1%} of a job's broadcasts",
        ]
    return "\n".join(
        [
            f"device: {device.name}",
            f"jobs: {sum(map(len, sizes.values()))}",
            f"shots: {sum(map(sum, sizes.values()))}, and more if over 2% are impossible",
            *lines,
            f"estimated QPU time: {seconds:.1f} s",
        ]
    )


def _duration(circuit: QuantumCircuit, instruction: CircuitInstruction, target: Target) -> float:
    """In seconds, with a branch's gates one after another."""
    physical = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
    if isinstance(instruction.operation, IfElseOp):
        body = instruction.operation.blocks[0]
        gates = [(gate.name, tuple(physical[body.find_bit(q).index] for q in gate.qubits)) for gate in body.data]
    else:
        gates = [(instruction.name, tuple(physical))]
    return sum(getattr(target[name].get(qubits), "duration", 0) or 0 for name, qubits in gates if name in target)
