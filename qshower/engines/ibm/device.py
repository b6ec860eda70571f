"""Everything that touches qiskit-ibm-runtime."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager, TranspilerError, generate_preset_pass_manager

from qshower.errors import RunError, UsageError


class JobFailed(RunError):
    """The job has ended without a result, and will never have one."""


def is_fake(name: str | None) -> bool:
    return bool(name and name.startswith("fake_"))


def _runtime() -> ModuleType:
    try:
        import qiskit_ibm_runtime
    except ImportError:
        raise UsageError(
            "the ibm engine needs qiskit-ibm-runtime; install qshower with its extra: pip install '.[ibm]'"
        ) from None
    return qiskit_ibm_runtime


class Device:
    def __init__(self, name: str | None) -> None:
        """The device of this name or, for None, the least busy one that runs dynamic circuits."""
        self.runtime = _runtime()
        self.service: Any = None
        self._secrets: list[str] = []
        self.backend = _fake_backend(name) if name and is_fake(name) else self._real_backend(name)
        self.name: str = self.backend.name
        self.max_shots: int | None = getattr(self.backend.configuration(), "max_shots", None)

    def _real_backend(self, name: str | None) -> Any:
        from qiskit.providers.exceptions import QiskitBackendNotFoundError
        from qiskit_ibm_runtime.exceptions import IBMAccountError

        # The client's messages are not shown until we know which secrets to take out of them.
        try:
            self.service = self.runtime.QiskitRuntimeService()
        except IBMAccountError:
            raise UsageError(
                "no usable IBM Quantum account is saved; save one with QiskitRuntimeService.save_account(), "
                "or try the engine locally with IBM:backend = fake_kingston"
            ) from None
        except Exception as error:
            raise RunError(
                f"could not sign in to IBM Quantum ({type(error).__name__}); check the network and the saved account"
            ) from None
        account = self.service.active_account() or {}
        self._secrets = [str(account[key]) for key in ("token", "instance", "proxies") if account.get(key)]
        with self._talking("finding the device"):
            try:
                return (
                    self.service.backend(name)
                    if name
                    else self.service.least_busy(operational=True, dynamic_circuits=True)
                )
            except QiskitBackendNotFoundError:
                raise UsageError(f"this account has no device {name or 'that runs dynamic circuits'}") from None

    def _scrubbed(self, text: object) -> str:
        result = " ".join(str(text).split())
        for secret in self._secrets:
            result = result.replace(secret, "***")
        return result[:300]

    @contextlib.contextmanager
    def _talking(self, doing: str) -> Iterator[None]:
        try:
            yield
        except (UsageError, RunError):
            raise
        except Exception as error:
            raise RunError(
                f"{doing} failed ({type(error).__name__}: {self._scrubbed(error)}); nothing is lost, and the same "
                "command carries on from here"
            ) from None

    def transpiled(self, circuit: QuantumCircuit) -> QuantumCircuit:
        target = self.backend.target
        if "if_else" not in target.operation_names and "if_else" in circuit.count_ops():
            raise UsageError(f"{self.name} does not run dynamic circuits")
        try:
            circuit = generate_preset_pass_manager(3, target=target, seed_transpiler=1).run(circuit)
        except TranspilerError as error:
            raise UsageError(f"the circuit does not fit {self.name}: {error.message}") from None
        # The faster measurement for the middle of a circuit cannot be simulated.
        if self.service and "measure_2" in target.operation_names:
            from qiskit_ibm_runtime.transpiler.passes import ConvertToMidCircuitMeasure

            circuit = PassManager([ConvertToMidCircuitMeasure(target)]).run(circuit)
        return circuit

    def submit(self, circuit: QuantumCircuit, shots: int, tag: str, seed: int) -> Any:
        with self._talking("submitting a job"):
            sampler = self.runtime.Sampler(mode=self.backend)
            sampler.options.environment.job_tags = ["qshower", tag]
            if not self.service:
                sampler.options.simulator.seed_simulator = seed
            return sampler.run([circuit], shots=shots)

    def find(self, job_id: str | None, tag: str) -> Any:
        """A job that an earlier run submitted, or may have. A local one has ended with that run."""
        if not self.service:
            return None
        with self._talking("looking for an earlier job"):
            return self.service.job(job_id) if job_id else next(iter(self.service.jobs(job_tags=[tag])), None)

    def collect(self, job: Any) -> np.ndarray:
        """Wait for a job, and return the classical bits of each shot as a row."""
        with self._talking(f"waiting for job {job.job_id()}"):
            try:
                return job.result()[0].data.record.to_bool_array(order="little").astype(np.uint8)
            except Exception as error:
                # A broken connection raises too, but leaves the job alive.
                if job.status() in ("ERROR", "CANCELLED"):
                    raise JobFailed(f"job {job.job_id()} failed: {self._scrubbed(error)}") from None
                raise


def _fake_backend(name: str) -> Any:
    from qiskit_ibm_runtime import fake_provider

    kinds = {
        getattr(kind, "backend_name", None): kind for kind in vars(fake_provider).values() if isinstance(kind, type)
    }
    if name not in kinds:
        raise UsageError(f"qiskit-ibm-runtime has no device {name}; try fake_kingston")
    return kinds[name]()
