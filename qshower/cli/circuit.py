"""`qshower circuit`."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import asdict

from hepmc_io.streams.sinks import check_writable, write_whole
from qshower.circuits import build, export
from qshower.circuits.resources import count_resources
from qshower.engines.limits import check_circuit
from qshower.settings import Settings


def main(settings: Settings, arguments: argparse.Namespace) -> int:
    model, algorithm, initial = settings.model(), settings["Circuit:algorithm"], settings["Process:initial"]
    check_circuit(model, algorithm, initial, engine="export")
    for path in filter(None, (arguments.draw, arguments.qasm, arguments.qpy)):
        check_writable(path, force=arguments.force)
    circuit = build(algorithm, model, initial).circuit
    files = {}
    if arguments.draw:
        files[arguments.draw] = export.diagram(model, algorithm, initial, arguments.draw)
        if (drawn := export.drawn_steps(model)) < model.steps:
            print(f"The diagram has the first {drawn} of the {model.steps} steps, and the ending.", file=sys.stderr)
    if arguments.qasm:
        files[arguments.qasm] = export.qasm(model, algorithm, initial)
    if arguments.qpy:
        files[arguments.qpy] = export.qpy(model, algorithm, initial)
    for path, content in files.items():
        write_whole(path, content, force=arguments.force)
    if "-" not in files:
        counts = {"algorithm": algorithm, "steps": model.steps, **asdict(count_resources(circuit))}
        print(
            json.dumps(counts, indent=2)
            if arguments.json
            else "\n".join(f"{name:<24}{value}" for name, value in counts.items())
        )
    return 0
