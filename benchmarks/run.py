"""Every figure of docs/performance.md, as its tables, with the machine.

Usage: python benchmarks/run.py [SECTION ...]
"""

from __future__ import annotations

import contextlib
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path

from qshower.runtime.interpreter import ONE_THREAD

os.environ.update(ONE_THREAD)

import awkward as ak
import numpy as np
import pyhepmc
import pylhe
from measures import command, job, pythia, rate, seconds

import qshower
import validation
from hepmc_io.hepmc.genevent import GenEventMaker
from qshower.circuits import build
from qshower.circuits.resources import count_resources
from qshower.engines.exact import ExactEngine
from qshower.production.runner import Runner
from qshower.settings import Settings

#: What was measured, the figure, and the goal if there is one.
Row = tuple[str, str, str]
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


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


def commands() -> Iterator[Row]:
    line = f"run {EXAMPLES / 'paper.cmnd'} -q --force -o a.root"
    command(f"{line} -n 1")
    yield "The paper's 100,000 events to ROOT, whole command", f"{command(line)[0]:.1f} s", "30 s"
    yield "`qshower --help`", f"{min(command('--help')[0] for _ in range(3)):.2f} s", "0.5 s"
    for what, settings in ("with steps", ""), ("in the continuum", "-s Shower:steps=continuum"):
        line = f"run -q -n 1 --engine exact --force -o a.root a.hepmc3 {settings}"
        with tempfile.TemporaryDirectory() as cache:
            first, second = (command(line, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
        yield f"Compiling for a first `exact` run {what}", f"{first - second:.1f} s", "15 s"


def samplers() -> Iterator[Row]:
    engine, rng = ExactEngine(Settings("Shower:steps = 5").model()), np.random.default_rng(1)
    found = 2e6 / seconds(lambda: [engine.sample((1,), 10_000, rng) for _ in range(200)])[0]
    yield "`exact`, 5 steps, histories alone", f"{found / 1e6:.1f} million/s", "1.5 million"
    shower, multiplicity = pythia(20_000)
    jobs = [
        job(200_000, engine=name, steps=steps)
        for name, steps in (("exact", 24), ("markov", 24), ("exact", "continuum"))
    ]
    peer, exact, markov, continuum = np.divide([20_000, 200_000, 200_000, 200_000], seconds(shower, *jobs, rounds=7))
    yield "Pythia's Hidden Valley shower", f"{peer:,.0f} events/s, {multiplicity:.1f} particles each", ""
    for name, found, goal in ("exact", exact, "10 ×"), ("markov", markov, ""):
        yield f"`{name}`, 24 steps, in memory", f"{found:,.0f} events/s, {found / peer:.1f} × Pythia", goal
    found = continuum * ak.mean(
        ak.num(qshower.generate(200_000, engine="exact", steps="continuum", initial="f1", seed=1).Particle)
    )
    figure = f"{found / 1e6:.1f} million particles/s, {found / peer / multiplicity:.1f} × Pythia"
    yield "`exact`, continuum, in memory", figure, "5 ×"
    for what, g1 in ("", 2), (", g1 = 6", 6):
        times = [1 / rate(2_000_000 // n // g1, engine="exact", steps=n, g1=g1) for n in (100, 1000)]
        figure = f"{1e6 * times[0]:.1f} and {1e6 * times[1]:,.0f} µs, as N^{np.log10(times[1] / times[0]):.2f}"
        yield f"`exact`, an event at 100 and at 1,000 steps{what}", figure, "N²"


def formats() -> Iterator[Row]:
    case = {"engine": "exact", "steps": 24}
    for name in "root", "parquet", "hepmc3", "hepmc3.zst", "hepmc3.gz":
        found = rate(30_000 if "hepmc" in name else 500_000, f"a.{name}", **case)
        yield f"`exact`, 24 steps, to `.{name}`", f"{found:,.0f} events/s", "100,000" if name == "root" else ""
    yield "The same to `.hepmc2`", f"{rate(10_000, 'a.hepmc2', **case):,.0f} events/s", ""
    yield "From f1 f1bar to `.lhe`", f"{rate(10_000, 'a.lhe', initial='f1,f1bar', **case):,.0f} events/s", ""
    ours, bare = seconds(job(20_000, "a.hepmc3", **case), _bare_pyhepmc(20_000), rounds=15)
    yield "`.hepmc3`, over a bare pyhepmc loop on the same events", f"{bare / ours:.0%}", "80%"
    variations = "; ".join(f"v{i} g12={0.75 + i / 20 + (i > 4) / 20:.2f}" for i in range(10))
    for steps, events in (5, 500_000), (24, 300_000), (100, 100_000), ("continuum", 100_000):
        plain, varied = seconds(
            *(job(events, "a.root", engine="exact", steps=steps, variations=v) for v in (None, variations))
        )
        yield (
            f"Time to ROOT with ten variations over that without, `Shower:steps = {steps}`",
            f"{varied / plain:.1f} ×",
            "3 ×",
        )


def _bare_pyhepmc(events: int) -> Callable[[], None]:
    """The arrays are ready, and nothing but the particles is written."""
    settings = Settings()
    settings.update({"engine": "exact", "steps": 24, "initial": "f1", "seed": 1, "events": events})
    arguments = []
    with Runner(settings) as runner:
        for batch in runner.batches(full=True):
            maker = GenEventMaker(batch, runner.job.run)
            columns = [*maker.momentum, maker.record.mass, maker.record.pdg, maker.record.status, maker.parents]
            arguments += [[column[maker.record.rows(i)] for column in columns] for i in range(len(batch))]

    def write() -> None:
        event = pyhepmc.GenEvent()
        with pyhepmc.open("a.hepmc3", "w") as file:
            for number, columns in enumerate(arguments):
                event.from_hepevt(number, *columns)
                file.write(event)

    return write


def hard_events() -> Iterator[Row]:
    subprocess.run([sys.executable, EXAMPLES / "hard_events.py", "hard.lhe", "500"], check=True)
    head, tag, rest = Path("hard.lhe").read_text().partition("<event")
    body, closing, tail = (tag + rest).rpartition("</LesHouchesEvents")
    weights = "".join(f"<wgt id='{i}'> {1 + i / 100:.7e} </wgt>\n" for i in range(100))
    for what, text, copies in (
        ("", body, 100),
        (", 100 weights each", body.replace("</event", f"<rwgt>\n{weights}</rwgt>\n</event"), 20),
    ):
        Path("hard.lhe").write_text(head + text * copies + closing + tail)
        reading, ours = seconds(
            lambda: sum(1 for _ in pylhe.LHEFile.fromfile("hard.lhe").events),
            lambda: qshower.Generator(engine="exact", seed=1).write("a.root", input="hard.lhe", force=True),
        )
        figure = f"{500 * copies / ours:,.0f} events/s, {ours / reading:.2f} × pylhe's time to read"
        yield f"`exact`, LHE to ROOT, {500 * copies:,} events{what}", figure, "1.5 ×"


def workers() -> Iterator[Row]:
    for what, events, options in (
        ("`aer`, 5 steps, 150,000 events to ROOT", "150k", "Shower:steps=5 -o a.root"),
        ("`exact`, 24 steps, 500,000 events to HepMC3", "500k", "Shower:steps=24 --engine exact -o a.hepmc3"),
    ):
        # Two batches of one event start both workers, and do next to nothing else.
        sizes = f"-n {events}", "-n 2 -s Main:eventsPerPart=1"
        lines = [f"run -q --seed 1 -s Process:initial=f1 {options} {size} -j {j}" for j in (1, 2) for size in sizes]
        one, start_one, two, start_two = seconds(*(partial(command, line) for line in lines), rounds=4)
        figure = f"{(one - start_one) / (two - start_two):.2f} ×; with start-up, {one:.1f} s and {two:.1f} s"
        yield f"Rate with `-j 2` over `-j 1`: {what}", figure, "1.7 ×"


def memory() -> Iterator[Row]:
    # HepMC3 goes to standard output and is thrown away, since 10⁷ events are many gigabytes.
    for format, output, j in ("ROOT", "a.root", 1), ("ROOT", "a.root", 2), ("HepMC3", "-", 2):
        line = f"run -q --seed 1 --force --engine exact -s Process:initial=f1 Shower:steps=24 -j {j} -o {output}"
        small, large = (command(f"{line} -n {n}")[1] for n in ("1M", "10M"))
        figure = f"{small:.0f} and {large:.0f} MB ({large / small - 1:+.0%})"
        yield f"Largest process for 10⁶ and 10⁷ events to {format}, `-j {j}`", figure, "1 GB, +20%"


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


def machine() -> str:
    processor = platform.processor()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    packages = ("qshower", "qiskit", "qiskit-aer", "numba", "uproot", "pyhepmc", "pylhe", "pythia8mc")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}; {versions}."


def main(names: list[str]) -> None:
    functions: list[Callable[[], Iterator[Row]]] = [
        circuits,
        commands,
        samplers,
        formats,
        hard_events,
        workers,
        memory,
        device,
    ]
    sections = {function.__name__: function for function in functions}
    if unknown := set(names) - set(sections):
        sys.exit(f"no section {min(unknown)}; there are {', '.join(sections)}")
    print(machine())
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
        qshower.generate(1, steps=1)
        for name in names or sections:
            print(f"\n### {name.replace('_', ' ').capitalize()}\n\n| What | Measured | Goal |\n| --- | --- | --- |")
            for row in sections[name]():
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
