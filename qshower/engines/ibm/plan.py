"""What a run would submit, for `--dry-run`."""

from __future__ import annotations

from typing import NamedTuple

from qshower.engines.ibm.device import Device
from qshower.engines.ibm.routing import Routed
from qshower.engines.ibm.rules import broadcast_load
from qshower.engines.shots import EXPECTED_YIELD
from qshower.model.flavours import NAMES, Initial

#: Our assumptions, in seconds: loading a job, and the pause between shots where the device does not give it.
_PER_JOB = 2.0
_DEFAULT_DELAY = 250e-6


class Order(NamedTuple):
    """All that a run asks for one initial state."""

    routed: Routed
    jobs: int
    shots: int


def plan(device: Device, orders: dict[Initial, Order]) -> str:
    delay = getattr(device.backend.configuration(), "default_rep_delay", None) or _DEFAULT_DELAY
    lines = [
        f"device: {device.name}",
        f"jobs: {sum(order.jobs for order in orders.values())}",
        f"shots: {sum(order.shots for order in orders.values())}, and more if over {1 - EXPECTED_YIELD:.0%} are "
        "impossible",
    ]
    for state, (routed, _, _) in orders.items():
        counts, load = routed.resources, broadcast_load(routed.program.circuit)
        lines += [
            f"circuit for {','.join(NAMES[flavour] for flavour in state)}:",
            f"  qubits: {', '.join(map(str, routed.physical))}",
            f"  two-qubit gates: {counts.two_qubit_gates_max} on the costliest path, {counts.two_qubit_gates_program} "
            "in all",
            f"  depth: at most {routed.depth}",
            f"  conditionals: {counts.conditionals}, using {load:.1%} of a job's broadcasts",
            f"  time of a shot: at most {routed.seconds * 1e6:.1f} µs",
            f"  expected coherence: {_coherence(routed.coherence)}",
        ]
    seconds = sum(jobs * _PER_JOB + shots * (delay + routed.seconds) for routed, jobs, shots in orders.values())
    return "\n".join([*lines, f"estimated QPU time: {seconds:.1f} s"])


def _coherence(value: float | None) -> str:
    if value is None:
        return "not defined, since these flavours do not interfere"
    return f"about {value:.2f} (1 is the quantum law, and 0 a device with no coherence left)"
