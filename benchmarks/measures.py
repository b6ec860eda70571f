"""Timing one thing at a time, on one core."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import qshower

PYTHIA = """
    Beams:idA=11 Beams:idB=-11 Beams:eCM=1000 PDF:lepton=off PartonLevel:ISR=off PartonLevel:MPI=off HadronLevel:all=off
    HiddenValley:ffbar2Zv=on HiddenValley:Ngauge=1 HiddenValley:FSR=on HiddenValley:alphaFSR=0.3
    HiddenValley:pTminFSR=1 HiddenValley:fragment=off 4900023:m0=1000 4900023:onMode=off 4900023:onIfAny=4900101
    4900101:m0=0.5 4900101:mWidth=0 4900022:m0=0 4900022:mayDecay=off Print:quiet=on
"""


def seconds(action: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several runs, which leaves out imports, compilation and other programs."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def rate(events: int, output: str | None = None, *, repeats: int = 3, **settings: Any) -> float:
    """Events a second from one f1, with momenta, to a file or into memory. A circuit is built anew each time."""
    generator = qshower.Generator(**{"events": events, "initial": "f1", "seed": 1, **settings})
    return events / seconds(lambda: generator.write(output, force=True) if output else generator.generate(), repeats)


def command(line: str, **environment: str) -> tuple[float, float]:
    """The wall time of a whole `qshower` command, and the peak memory of its largest process in MB."""
    # Linux hands a parent's peak down to its child, so a small process has to stand between.
    starter = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    words = [sys.executable, "-c", starter, sys.executable, "-m", "qshower", *line.split()]
    done = subprocess.run(words, env=os.environ | environment, check=True, stdout=subprocess.PIPE)
    elapsed, peak = map(float, done.stdout.split())
    return elapsed, peak / (2**20 if sys.platform == "darwin" else 2**10)


def pythia(events: int = 50_000) -> tuple[float, float]:
    """Events a second of Pythia's Hidden Valley shower with no output, and its final particles per event."""
    import pythia8mc

    generator = pythia8mc.Pythia("", False)
    for line in PYTHIA.split():
        generator.readString(line)
    generator.init()
    particles = sum(generator.event.nFinal() for _ in range(5000) if generator.next()) / 5000
    return events / seconds(lambda: [generator.next() for _ in range(events)]), particles
