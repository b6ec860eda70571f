"""The `aer` engine: one shot of a circuit on Qiskit Aer for each event."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qshower.circuits import Program, build_static
from qshower.circuits.decoding import decode
from qshower.circuits.dynamic.nested import build_nested
from qshower.circuits.gates import for_aer
from qshower.circuits.record import record_of
from qshower.engines import PaperEngine
from qshower.engines.limits import check_circuit
from qshower.errors import RunError, UsageError
from qshower.model.couplings import Model
from qshower.model.flavours import F1, Initial
from qshower.model.histories import Histories

MAX_STATEVECTOR_QUBITS = 26
_BATCH_SECONDS = 3.0
_BATCH_SIZES = (10_000, 5000, 2500, 1000, 500, 250, 100, 50, 25, 10)


class Simulation(AerSimulator):
    """Aer for one circuit, which is translated for the first batch only.

    `_compile` and `_execute_circuits` are the steps before and after the translation. Should a later Aer stop
    calling them, every batch is translated, with the same results.
    """

    def __init__(self, circuit: QuantumCircuit, method: str = "matrix_product_state", **options: Any) -> None:
        super().__init__(
            method=method,
            max_parallel_threads=1,
            # Aer's estimate for MPS supposes full entanglement, and would refuse circuits that need megabytes.
            max_memory_mb=-1 if method == "matrix_product_state" else 0,
            enable_truncation=False,
            **options,
        )
        self.circuit = circuit
        self._translated: tuple[Any, Any] | None = None

    def _compile(self, circuits: Any, **options: Any) -> Any:
        return super()._compile([self.circuit.copy_empty_like()] if self._translated else circuits, **options)

    def _execute_circuits(self, circuits: Any, noise_model: Any, config: Any) -> Any:
        self._translated = self._translated or (circuits, noise_model)
        return super()._execute_circuits(*self._translated, config)

    def shots(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """The register `record` of each shot, as a row."""
        record = record_of(self.circuit)
        if not record:
            # Scalars that may not split give a circuit with nothing to measure.
            return np.zeros((shots, 0), np.uint8)
        # Shot i is seeded with seed + i, so nearby seeds would give the same shots. Among 2^62 none are near.
        result = self.run(self.circuit, shots=shots, memory=True, seed_simulator=int(rng.integers(2**62))).result()
        if not result.success:
            raise RunError(f"Aer failed: {result.status}")
        width = -(-self.circuit.num_clbits // 8)
        packed = b"".join(int(word, 16).to_bytes(width, "little") for word in result.data(0)["memory"])
        bits = np.unpackbits(np.frombuffer(packed, np.uint8).reshape(shots, width), axis=1, bitorder="little")
        # Aer does not promise that shots come unsorted.
        return bits[rng.permutation(shots)][:, record]


def seconds_per_shot(model: Model, initial: Initial) -> float:
    """For the dynamic circuit at the default couplings: a rough fit, by which the batches are sized."""
    return 1e-4 + 4e-7 * model.steps**3 * max(len(initial), 1) ** 2 * (1 if model.fixed_basis else 4)


class AerEngine(PaperEngine):
    def __init__(self, model: Model, algorithm: str, method: str, usual: Initial = (F1, -F1)) -> None:
        """Batches are sized for showers from the `usual` particles."""
        self.model, self.algorithm, self.method = model, algorithm, method
        self._programs: dict[Initial, tuple[Program, Simulation]] = {}
        if algorithm == "static":
            # Aer simulates it once for all the shots of a batch.
            self.batch_size, self.slow = 100_000, model.steps > 2
        else:
            fitting = _BATCH_SECONDS / seconds_per_shot(model, usual)
            self.batch_size = next((size for size in _BATCH_SIZES if size <= fitting), _BATCH_SIZES[-1])
            self.slow = model.steps > (16 if model.fixed_basis else 8)

    def check(self, initial: Initial) -> None:
        check_circuit(self.model, self.algorithm, initial, engine="aer")
        if self.algorithm == "dynamic":
            expected = self.batch_size * seconds_per_shot(self.model, initial)
            self.slow |= expected > 2 * _BATCH_SECONDS or len(initial) > 4
        if (
            initial
            and self.method == "statevector"
            and (qubits := self._program(initial)[1].circuit.num_qubits) > MAX_STATEVECTOR_QUBITS
        ):
            raise UsageError(
                f"this circuit has {qubits} qubits, and Aer:method = statevector takes at most "
                f"{MAX_STATEVECTOR_QUBITS}; use matrix_product_state or fewer steps"
            )

    def _program(self, initial: Initial) -> tuple[Program, Simulation]:
        if initial not in self._programs:
            static = self.algorithm == "static"
            program: Program = build_static(self.model, initial) if static else build_nested(self.model, initial)
            circuit = for_aer(program.circuit) if static else program.circuit
            self._programs[initial] = program, Simulation(circuit, self.method)
        return self._programs[initial]

    def sample(self, initial: Initial, events: int, rng: np.random.Generator) -> Histories:
        program, simulation = self._program(initial)
        histories = decode(program, initial, simulation.shots(events, rng), rng)
        if len(histories) != events:
            raise RunError(
                f"Aer returned {events - len(histories)} impossible bit patterns from a circuit without noise"
            )
        return histories
