"""A circuit as a diagram, as OpenQASM 3 and as QPY."""

from __future__ import annotations

import io
import os
from dataclasses import replace

from qiskit import QuantumCircuit, qasm3
from qiskit import qpy as qiskit_qpy
from qiskit.circuit import Gate, IfElseOp

from qshower.circuits import StaticCircuit, build
from qshower.circuits.gates import MultiplexedRy
from qshower.circuits.resources import decomposed
from qshower.errors import UsageError
from qshower.model.couplings import Model
from qshower.model.flavours import Initial

#: Up to here, exports have the form that IBM's devices take. Beyond, they keep their tallies with `store`.
SPELLED_OUT_STEPS = 8


def _portable(model: Model, algorithm: str, initial: Initial) -> QuantumCircuit:
    return decomposed(build(algorithm, model, initial, store=model.steps > SPELLED_OUT_STEPS).circuit)


def qasm(model: Model, algorithm: str, initial: Initial) -> bytes:
    return qasm3.dumps(_portable(model, algorithm, initial)).encode()


def qpy(model: Model, algorithm: str, initial: Initial) -> bytes:
    buffer = io.BytesIO()
    qiskit_qpy.dump(_portable(model, algorithm, initial), buffer)
    return buffer.getvalue()


def drawn_steps(model: Model) -> int:
    """A longer circuit would not be readable, so it is drawn as if it ended after three steps."""
    return model.steps if model.steps <= 5 else 3


def diagram(model: Model, algorithm: str, initial: Initial, path: str) -> bytes:
    """A drawing in the format that the path's extension names, with the paper's names on the boxes."""
    extension = os.path.splitext(path)[1].lower()[1:] if path != "-" else "txt"
    if extension not in ("png", "pdf", "svg", "txt"):
        raise UsageError(f"cannot tell a format from the extension of {path}: use .png, .pdf, .svg or .txt")
    steps = slice(drawn_steps(model))
    model = replace(model, couplings=model.couplings[steps], fermion=model.fermion[steps], scalar=model.scalar[steps])
    program = build(algorithm, model, initial, store=False)
    circuit = program.outline if isinstance(program, StaticCircuit) else _boxed(program.circuit)
    if extension == "txt":
        return (str(circuit.draw("text", fold=140, expr_len=60)) + "\n").encode()
    figure = circuit.draw("mpl", fold=26, expr_len=44, style="bw" if extension != "png" else "iqp")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=extension, bbox_inches="tight", dpi=110)
    return buffer.getvalue()


def _boxed(circuit: QuantumCircuit) -> QuantumCircuit:
    """Multiplexed gates as plain boxes."""
    drawn = circuit.copy_empty_like()
    for instruction in circuit.data:
        gate = instruction.operation
        if isinstance(gate, IfElseOp):
            gate = gate.replace_blocks([_boxed(gate.blocks[0])])
        elif isinstance(gate, MultiplexedRy) or gate.name == "ry":
            gate = Gate("box", gate.num_qubits, [], label=f" {gate.label} ")
        drawn.append(instruction.replace(gate))
    return drawn
