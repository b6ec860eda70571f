"""Sampling on a device, with no job submitted twice and no shot lost."""

from __future__ import annotations

import math
import secrets
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from hepmc_io.record.columns import offsets_of
from qshower.circuits import Program, build
from qshower.circuits.decoding import decode
from qshower.engines import Context, Engine, Usage
from qshower.engines.ibm.device import Device, JobFailed, is_fake
from qshower.engines.ibm.ledger import Ledger
from qshower.engines.ibm.plan import plan
from qshower.engines.ibm.rules import violations
from qshower.engines.likelihood import log_likelihood
from qshower.engines.limits import check_circuit
from qshower.errors import RunError, UsageError
from qshower.model.flavours import NAMES, Initial
from qshower.model.histories import Flavours, Histories
from qshower.settings import Settings

#: The share of possible shots that is hoped for at first, and that below which no more are bought.
EXPECTED_YIELD = 0.98
LEAST_YIELD = 0.1
#: ln P of an event that the law forbids, but for rounding.
_FORBIDDEN = -60
_RUN = "run"
#: The most qubits on which a fake device simulates noise in useful time.
MAX_SIMULATED = 20


class IBMEngine(Engine):
    batch_size = 100_000
    noisy, shareable, queues = True, False, True

    def __init__(self, settings: Settings, context: Context) -> None:
        self.settings, self.model, self.log, self.dry_run = settings, settings.model(), context.log, context.dry_run
        output = context.output
        # Shots from a fake device cost nothing, so without an output they leave no directory behind.
        home = f"{output}.ibm" if output else None if is_fake(settings["IBM:backend"]) else "qshower.ibm"
        self.ledger = Ledger(home, settings)
        self._programs: dict[Initial, tuple[Program, QuantumCircuit]] = {}
        self._usage = Usage()

    def unfinished_seed(self) -> int | None:
        """The seed that an unfinished run drew for itself, which decides the jobs that it needs."""
        return self.ledger.entry(_RUN).get("seed")

    def begin(self, drawn_seed: int | None) -> None:
        if not self.dry_run:
            self.ledger.note(_RUN, device=self.device.name, **({} if drawn_seed is None else {"seed": drawn_seed}))
        self._drawn = drawn_seed is not None

    def finish(self) -> None:
        if self._drawn:
            self.ledger.note(_RUN, seed=None, device=None)

    @cached_property
    def device(self) -> Device:
        # A run goes on with the device that it began on, whichever is the least busy now.
        return Device(self.settings["IBM:backend"] or self.ledger.entry(_RUN).get("device"))

    def check(self, initial: Initial) -> None:
        check_circuit(self.model, self.settings["Circuit:algorithm"], initial, engine="ibm")
        if initial:
            self.program(initial)

    def program(self, initial: Initial) -> tuple[Program, QuantumCircuit]:
        """The circuit, and its checked form for the device."""
        if initial not in self._programs:
            program = build(self.settings["Circuit:algorithm"], self.model, initial, store=False)
            if not program.circuit.num_clbits:
                raise UsageError("with these settings nothing can branch, so there is no circuit to run")
            circuit = self.device.transpiled(program.circuit)
            if broken := violations(
                circuit, self.device.backend.target, self.job_sizes(10**7)[0], self.device.max_shots
            ):
                raise UsageError(
                    f"{self.device.name} cannot run the circuit for {self.model.steps} steps: "
                    f"{'; '.join(broken[:3])}. Use fewer steps"
                )
            if not self.device.service and not self.dry_run and (width := _active_qubits(circuit)) > MAX_SIMULATED:
                raise UsageError(
                    f"the circuit uses {width} qubits, and a fake device can simulate noise on {MAX_SIMULATED}. Use "
                    f"fewer steps"
                )
            self._programs[initial] = program, circuit
        return self._programs[initial]

    def job_sizes(self, events: int, share: float = EXPECTED_YIELD) -> list[int]:
        """The shots of each job, if this share of them is possible, with a margin so that one round may do."""
        shots = math.ceil((events + 3 * math.sqrt(events * (1 - share))) / share)
        most = min(self.settings["IBM:shotsPerJob"], self.device.max_shots or shots)
        return [min(most, shots - done) for done in range(0, shots, most)]

    def sample(self, initial: Initial, events: int, rng: np.random.Generator) -> Histories:
        # The same command draws the same name here, and so finds the jobs that it submitted before.
        request = f"{'-'.join(NAMES[flavour] for flavour in initial)}_{rng.integers(2**62):016x}"
        parts: list[Histories] = []
        found = shots = 0
        while found < events:
            if shots >= 100 and found < LEAST_YIELD * shots:
                raise RunError(
                    f"{shots - found} of {shots} shots on {self.device.name} were impossible, so no more are "
                    f"submitted; use fewer steps"
                )
            sizes = self.job_sizes(
                events - found, max(min(found / shots, EXPECTED_YIELD), LEAST_YIELD) if shots else EXPECTED_YIELD
            )
            jobs = {f"{request}_{len(parts) + i}": (size, int(rng.integers(2**62))) for i, size in enumerate(sizes)}
            for name, bits in self._shots(initial, jobs).items():
                parts.append(self._possible(initial, bits, rng))
                found, shots = found + len(parts[-1]), shots + len(bits)
                job_id = self.ledger.entry(name)["jobId"]
                self._usage += Usage(self.device.name, (job_id,), len(bits), len(bits) - len(parts[-1]))
        return Histories.concatenate(parts).take(rng.permutation(found)[:events])

    def _possible(self, initial: Initial, bits: np.ndarray, rng: np.random.Generator) -> Histories:
        histories = decode(self.program(initial)[0], initial, bits, rng)
        if not self.model.fixed_basis:
            return histories
        # A well-formed pattern can still be one that these couplings forbid, such as a flavour change at g12 = 0.
        given = Flavours(
            offsets_of(np.full(len(histories), len(initial))), np.tile(np.array(initial, np.int8), len(histories))
        )
        return histories.take(np.flatnonzero(log_likelihood(self.model, given, histories) > _FORBIDDEN))

    def take_usage(self) -> Usage:
        usage, self._usage = self._usage, Usage()
        return usage

    def plan(self, requests: Iterable[tuple[Initial, int]]) -> str:
        sizes: dict[Initial, list[int]] = {}
        for initial, events in requests:
            self.check(initial)
            sizes.setdefault(initial, []).extend(self.job_sizes(events))
        return plan(self.device, {initial: (self.program(initial)[1], shots) for initial, shots in sizes.items()})

    def _shots(self, initial: Initial, jobs: dict[str, tuple[int, int]]) -> dict[str, np.ndarray]:
        """The bits of each named job, given its shots and seed. All are submitted before any is waited for."""
        results = {name: self.ledger.shots(name) for name in jobs}
        waiting = {name: self._job(name, initial, *jobs[name]) for name, bits in results.items() if bits is None}
        failures = []
        for name, job in waiting.items():
            try:
                results[name] = bits = self.device.collect(job)
                self.ledger.keep_shots(name, bits)
            except JobFailed as failure:
                failed = [*self.ledger.entry(name).get("failedJobIds", []), job.job_id()]
                self.ledger.note(name, jobId=None, tag=None, failedJobIds=failed)
                failures.append(str(failure))
        if failures:
            raise RunError(
                f"{'; '.join(failures[:3])}. The other jobs' shots are kept, and the same command submits only what "
                f"is missing"
            )
        return {name: bits for name, bits in results.items() if bits is not None}

    def _job(self, name: str, initial: Initial, shots: int, seed: int) -> Any:
        entry = self.ledger.entry(name)
        job = self.device.find(entry.get("jobId"), entry["tag"]) if entry.get("tag") else None
        if job is None:
            # The tag is on disk first: if the reply to the submission is lost, the tag still finds the job.
            tag = entry.get("tag") or f"qshower-{secrets.token_hex(8)}"
            self.ledger.note(name, tag=tag, shots=shots, device=self.device.name)
            job = self.device.submit(self.program(initial)[1], shots, tag, seed)
        self.ledger.note(name, jobId=job.job_id())
        self.log(f"Job {job.job_id()} on {self.device.name}: {shots} shots")
        return job

    def close(self) -> None:
        self.ledger.close()


def _active_qubits(circuit: QuantumCircuit) -> int:
    return len({qubit for instruction in circuit.data for qubit in instruction.qubits})
