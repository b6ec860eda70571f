"""The circuits, on Aer and on a fake device."""

from __future__ import annotations

from collections.abc import Iterator

from measures import Row, rate

import qshower
import validation
from qshower.circuits import build
from qshower.circuits.resources import count_resources
from qshower.settings import Settings


def circuits() -> Iterator[Row]:
    for steps, events, rounds, goal in (
        (5, 50_000, 2, "4,000"),
        (12, 5000, 2, "300"),
        (24, 1000, 1, "20"),
        (32, 200, 1, ""),
    ):
        found = rate(events, steps=steps, rounds=rounds)
        yield f"`aer`, {steps} steps, {events:,} events", f"{found:,.0f} events/s", goal
    yield (
        "`aer`, 12 steps, turning basis, 1,000 events",
        f"{rate(1000, steps=12, g12End=-1, rounds=1):,.0f} events/s",
        "",
    )
    found = rate(20_000, steps=4, algorithm="static", rounds=1)
    yield "`aer`, static circuit, 4 steps, 20,000 events", f"{found:,.0f} events/s", ""
    for steps, goal in (5, "at most 50 gates"), (16, "at most 4,300 gates"):
        cost = count_resources(build("dynamic", Settings(f"Shower:steps = {steps}").model(), (1,)).circuit)
        figure = f"{cost.two_qubit_gates_max:,} two-qubit gates, {cost.qubits} qubits"
        yield f"Costliest path at {steps} steps", figure, goal


def device() -> Iterator[Row]:
    for steps, name, measure, goal in (
        (2, "joint", "fidelity", "0.99"),
        (3, "joint", "fidelity", "0.98"),
        (5, "emissions", "total_variation", "at most 0.03"),
    ):
        generator = qshower.Generator(
            engine="ibm", backend="fake_kingston", steps=steps, initial="f1", events=20_000, seed=1
        )
        run = generator.write("a.root", force=True)
        found = validation.validate("a.root").samples[0]["distances"][name][measure]
        what = f"`fake_kingston`, {steps} steps, 20,000 events: {measure.replace('_', ' ')} ({name})"
        yield (
            what,
            f"{found['value']:.4f} ± {found['error']:.4f}; {run.impossible_shots / run.shots:.2%} impossible",
            goal,
        )


SECTIONS = [circuits, device]
