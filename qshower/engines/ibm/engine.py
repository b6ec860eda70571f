"""Sampling on a device, with no job submitted twice and no shot lost."""

from __future__ import annotations

import math
import secrets
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qshower.circuits import Program, build_dynamic
from qshower.circuits.record import record_of
from qshower.engines import Context, PaperEngine, Usage
from qshower.engines.ibm.device import Device, JobFailed, JobLost, is_fake
from qshower.engines.ibm.ledger import FORMAT_VERSION, Ledger
from qshower.engines.ibm.plan import Order, plan
from qshower.engines.ibm.routing import Routed, route
from qshower.engines.ibm.rules import violations
from qshower.engines.limits import check_circuit
from qshower.engines.shots import least_yield, possible, shots_for
from qshower.errors import RunError, UsageError
from qshower.model.flavours import NAMES, Initial
from qshower.model.histories import Histories
from qshower.settings import Settings

_RUN = "run"
#: The most qubits on which a fake device simulates noise in useful time.
MAX_SIMULATED = 20
#: A dry run translates circuits, and checks each instruction, up to this many two-qubit gates in all.
_DRY_RUN_GATES = 10_000


@dataclass(frozen=True)
class _Request:
    """One call of `sample`. The same command draws the same name, and so finds the jobs that it submitted before."""

    initial: Initial
    name: str
    rng: np.random.Generator
    #: Begun by version 0.1.0, which took every draw from the batch's random numbers, so that the name of a batch's
    #: next request depended on this one's shots. It has to be finished in the same way.
    inherited: bool


class _Job(NamedTuple):
    name: str
    shots: int
    #: For a fake device.
    seed: int


class IBMEngine(PaperEngine):
    batch_size = 100_000
    noisy, shareable, queues = True, False, True

    def __init__(self, settings: Settings, context: Context) -> None:
        self.settings, self.model, self.log, self.dry_run = settings, settings.model(), context.log, context.dry_run
        output = context.output
        # Shots from a fake device cost nothing, so without an output they leave no directory behind.
        home = f"{output}.ibm" if output else None if is_fake(settings["IBM:backend"]) else "qshower.ibm"
        self.ledger = Ledger(home, settings)
        #: What the bits of a job mean. It is noted with each job; a change to their meaning needs a new name.
        self.form = "rounds" if settings["Circuit:algorithm"] == "dynamic" else "static"
        self._routed: dict[Initial, Routed] = {}
        self._handles: dict[str, Any] = {}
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
            self.routed(initial)

    def routed(self, initial: Initial) -> Routed:
        """The circuit for the device, checked."""
        if initial in self._routed:
            return self._routed[initial]
        device = self.device
        routed = route(self.settings, initial, device.backend.target, device.name, mid_circuit=device.is_real)
        if not record_of(routed.program.circuit):
            raise UsageError("with these settings nothing can branch, so there is no circuit to run")
        if not device.is_real and not self.dry_run and len(routed.physical) > MAX_SIMULATED:
            raise UsageError(
                f"the circuit uses {len(routed.physical)} qubits, and a fake device can simulate noise on "
                f"{MAX_SIMULATED}. Use fewer steps"
            )
        gates = sum(other.resources.two_qubit_gates_program for other in (routed, *self._routed.values()))
        if (not self.dry_run or gates <= _DRY_RUN_GATES) and (
            broken := violations(routed.circuit, device.backend.target, self.settings["IBM:shotsPerJob"])
        ):
            raise UsageError(
                f"{device.name} cannot run the circuit for {self.model.steps} steps: {'; '.join(broken[:3])}"
            )
        return self._routed.setdefault(initial, routed)

    def plan(self, requests: Iterable[tuple[Initial, int]]) -> str:
        orders: dict[Initial, Order] = {}
        for (initial, events), times in Counter(requests).items():
            self.check(initial)
            routed, jobs, shots = orders.get(initial) or Order(self.routed(initial), 0, 0)
            each = shots_for(events, self.device.name)
            jobs += times * math.ceil(each / self.settings["IBM:shotsPerJob"])
            orders[initial] = Order(routed, jobs, shots + times * each)
        return plan(self.device, orders)

    def queue(self, calls: Iterable[tuple[Initial, int]], rng: np.random.Generator) -> None:
        for initial, events in calls if self.device.is_real else ():
            if (request := self._request(initial, rng)).inherited:
                return
            self._submit(request, self._jobs(request, shots_for(events, self.device.name), first=0))

    def sample(self, initial: Initial, events: int, rng: np.random.Generator) -> Histories:
        request = self._request(initial, rng)
        parts: list[Histories] = []
        entry: dict[str, Any] = {}
        found = spent = 0
        while found < events:
            least = least_yield(self._program(initial, entry), self.model, initial) if parts else 0.0
            jobs = self._jobs(request, shots_for(events, self.device.name, found, spent, least), first=len(parts))
            for job, bits in zip(jobs, self._shots(request, jobs), strict=True):
                entry = self.ledger.entry(job.name)
                parts.append(possible(self._program(initial, entry), self.model, initial, bits, request.rng))
                found, spent = found + len(parts[-1]), spent + len(bits)
                self._usage += Usage(self.device.name, (entry["jobId"],), len(bits), len(bits) - len(parts[-1]))
        return Histories.concatenate(parts).take(request.rng.permutation(found)[:events])

    def _request(self, initial: Initial, rng: np.random.Generator) -> _Request:
        key = int(rng.integers(2**62))
        name = f"{'-'.join(NAMES[flavour] for flavour in initial)}_{key:016x}"
        first = self.ledger.entry(f"{name}_0")
        inherited = bool(first) and first.get("inherited", True)
        return _Request(initial, name, rng if inherited else np.random.default_rng(key), inherited)

    def _jobs(self, request: _Request, shots: int, *, first: int) -> list[_Job]:
        most = self.settings["IBM:shotsPerJob"]
        if request.inherited:
            most = min(most, getattr(self.device.backend.configuration(), "max_shots", None) or most)
        return [
            _Job(f"{request.name}_{first + i}", min(most, shots - done), int(request.rng.integers(2**62)))
            for i, done in enumerate(range(0, shots, most))
        ]

    def _program(self, initial: Initial, entry: dict[str, Any]) -> Program:
        """The circuit that a job ran. Version 0.1.0 noted no form, and ran the portable one."""
        if "form" not in entry and self.form == "rounds":
            return build_dynamic(self.model, initial)
        return self.routed(initial).program

    def _submit(self, request: _Request, jobs: list[_Job]) -> None:
        """See to it that each job has its shots on disk, or is in the queue."""
        for job in jobs:
            if job.name in self._handles or self.ledger.has_shots(job.name):
                continue
            entry = self.ledger.entry(job.name)
            handle = self.device.find(entry.get("jobId"), entry["tag"]) if entry.get("tag") else None
            if handle is None:
                if entry.get("jobId") and self.device.is_real:
                    self._give_up(job, f"job {entry['jobId']} is no longer on the service")
                # The tag is on disk first: if the reply to the submission is lost, the tag still finds the job.
                # It stands for one form of the circuit only.
                known = "form" in entry and not entry.get("jobId") and entry.get("tag")
                tag = known or f"qshower-{secrets.token_hex(8)}"
                facts = {"formatVersion": FORMAT_VERSION, "form": self.form, "inherited": request.inherited}
                self.ledger.note(job.name, tag=tag, shots=job.shots, device=self.device.name, **facts)
                handle = self.device.submit(self.routed(request.initial), job.shots, tag, job.seed)
            self.ledger.note(job.name, jobId=handle.job_id())
            self.log(f"Job {handle.job_id()} on {self.device.name}: {job.shots} shots")
            self._handles[job.name] = handle

    def _give_up(self, job: _Job, reason: str | None = None) -> None:
        """Forget a job that will never give shots, so that it is submitted again."""
        entry = self.ledger.entry(job.name)
        self.ledger.note(job.name, jobId=None, tag=None, failedJobIds=[*entry.get("failedJobIds", []), entry["jobId"]])
        if reason:
            self.log(f"Submitting again, since {reason}")

    def _shots(self, request: _Request, jobs: list[_Job]) -> list[np.ndarray]:
        """The bits of each job. All are submitted before any is waited for, and a lost one once more."""
        failures, missing = [], jobs
        for last_try in (False, True):
            self._submit(request, missing)
            waiting, missing = [job for job in missing if job.name in self._handles], []
            for job in waiting:
                try:
                    self.ledger.keep_shots(job.name, self.device.collect(self._handles.pop(job.name)))
                except JobFailed as failure:
                    again = isinstance(failure, JobLost) and not last_try
                    self._give_up(job, str(failure) if again else None)
                    missing += [job] if again else []
                    failures += [] if again else [str(failure)]
        if failures:
            raise RunError(
                f"{'; '.join(failures[:3])}. The other jobs' shots are kept, and the same command submits only what "
                f"is missing"
            )
        return [self.ledger.shots(job.name) for job in jobs]

    def take_usage(self) -> Usage:
        usage, self._usage = self._usage, Usage()
        return usage

    def close(self) -> None:
        self.ledger.close()
