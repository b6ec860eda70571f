"""What a run would submit, for `--dry-run`."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, IfElseOp
from qiskit.transpiler import Target

from qshower.circuits.resources import costliest_path, count_resources
from qshower.flavours import NAMES, Initial
from qshower.ibm.engine import IBMEngine
from qshower.ibm.rules import broadcast_load
from qshower.pipeline import group_by_state
from qshower.production.job import Job, Source

#: Our assumptions, in seconds: loading a job, and deciding one condition.
_PER_JOB = 2.0
_PER_CONDITION = 0.6e-6
_DEFAULT_DELAY = 250e-6


def plan(engine: IBMEngine, job: Job, source: Source) -> str:
    sizes: dict[Initial, list[int]] = defaultdict(list)
    for task in source.tasks(job):
        initial = job.pipeline.initial_states(job.hard_events(task, np.random.default_rng(0), full=False))[1]
        for state, events in group_by_state(initial).items():
            if state:
                engine.check(state)
                sizes[state] += engine.job_sizes(len(events))
    backend = engine.device.backend
    delay = getattr(backend.configuration(), "default_rep_delay", None) or _DEFAULT_DELAY
    lines, seconds = [], 0.0
    for state, shots in sizes.items():
        circuit = engine.program(state)[1]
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
            f"device: {engine.device.name}",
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
