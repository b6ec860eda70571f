"""The `aer` engine: one shot of a circuit on Qiskit Aer for each event."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qshower.circuits import Program, build
from qshower.circuits.decoding import decode
from qshower.circuits.gates import for_aer
from qshower.engines import Engine
from qshower.engines.limits import check_circuit
from qshower.errors import RunError, UsageError
from qshower.model.couplings import Model
from qshower.model.flavours import Initial
from qshower.model.histories import Histories

MAX_STATEVECTOR_QUBITS = 26


def run_on_aer(
    circuit: QuantumCircuit, shots: int, rng: np.random.Generator, method: str = "matrix_product_state"
) -> np.ndarray:
    """The classical bits of each shot of a circuit from `for_aer`, as a row."""
    simulator = AerSimulator(
        method=method,
        max_parallel_threads=1,
        # Aer's estimate for MPS supposes full entanglement, and would refuse circuits that need megabytes.
        max_memory_mb=-1 if method == "matrix_product_state" else 0,
    )
    # Shot i is seeded with seed + i, so nearby seeds would give the same shots. Among 2^62 none are near.
    result = simulator.run(circuit, shots=shots, memory=True, seed_simulator=int(rng.integers(2**62))).result()
    if not result.success:
        raise RunError(f"Aer failed: {result.status}")
    width = -(-circuit.num_clbits // 8)
    packed = b"".join(int(word, 16).to_bytes(width, "little") for word in result.data(0)["memory"])
    bits = np.unpackbits(np.frombuffer(packed, np.uint8).reshape(shots, width), axis=1, bitorder="little")
    # Aer does not promise that shots come unsorted.
    return bits[rng.permutation(shots), : circuit.num_clbits]


class AerEngine(Engine):
    def __init__(self, model: Model, algorithm: str, method: str) -> None:
        self.model, self.algorithm, self.method = model, algorithm, method
        self._programs: dict[Initial, tuple[Program, QuantumCircuit]] = {}
        # Aer translates the circuit anew for each batch, and simulates a static one once for all its shots.
        sizes = {6: 5000, 10: 2500, 16: 1000}
        self.batch_size = (
            100_000 if algorithm == "static" else next((n for top, n in sizes.items() if model.steps <= top), 500)
        )
        #: Whether one batch can take more than a few seconds.
        self.slow = model.steps > (2 if algorithm == "static" else 16 if model.fixed_basis else 8)

    def check(self, initial: Initial) -> None:
        check_circuit(self.model, self.algorithm, initial, engine="aer")
        self.slow |= self.model.steps + len(initial) > 12
        if (
            initial
            and self.method == "statevector"
            and (qubits := self._program(initial)[1].num_qubits) > MAX_STATEVECTOR_QUBITS
        ):
            raise UsageError(
                f"this circuit has {qubits} qubits, and Aer:method = statevector takes at most "
                f"{MAX_STATEVECTOR_QUBITS}; use matrix_product_state or fewer steps"
            )

    def _program(self, initial: Initial) -> tuple[Program, QuantumCircuit]:
        if initial not in self._programs:
            program = build(self.algorithm, self.model, initial)
            self._programs[initial] = program, for_aer(program.circuit)
        return self._programs[initial]

    def sample(self, initial: Initial, events: int, rng: np.random.Generator) -> Histories:
        program, circuit = self._program(initial)
        # Scalars that may not split give a circuit with nothing to measure.
        bits = run_on_aer(circuit, events, rng, self.method) if circuit.num_clbits else np.zeros((events, 0), np.uint8)
        histories = decode(program, initial, bits, rng)
        if len(histories) != events:
            raise RunError(
                f"Aer returned {events - len(histories)} impossible bit patterns from a circuit without noise"
            )
        return histories
