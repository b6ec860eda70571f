"""The dark shower and the decays, beside Pythia."""

from __future__ import annotations

import runpy
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import awkward as ak
from hidden_valley import DECAYS, POINTS, our_bosons, pythias_bosons
from measures import EXAMPLES, Row, command, seconds

import qshower

_THEIRS, _OURS = 10_000, 100_000


def _loop(generator: Any, events: int) -> Callable[[], object]:
    return lambda: [generator.next() for _ in range(events)]


def _run(card: str | None = None, **settings: Any) -> Callable[[], ak.Array]:
    return partial(qshower.generate, _OURS, card=card and EXAMPLES / card, **{"seed": 1, **settings})


def _beside(peer: Callable[[], object], rows: list[tuple[str, Callable[[], ak.Array], str]]) -> Iterator[Row]:
    theirs, *ours = seconds(peer, *(run for _, run, _ in rows))
    for (what, run, goal), elapsed in zip(rows, ours, strict=True):
        events = run()
        rate, particles = len(events) / elapsed, ak.mean(ak.num(events.Particle))
        yield what, f"{rate:,.0f} events/s, {rate * theirs / _THEIRS:.1f} × Pythia; {particles:.1f} particles", goal


def dark_shower() -> Iterator[Row]:
    point = POINTS[2]
    yield from _beside(
        _loop(point.pythia(), _THEIRS),
        [
            ("One flavour, the third row of the comparison", _run(**point.ours()), "5 ×"),
            ("Three flavours of unequal masses (`examples/dark.cmnd`)", _run("dark.cmnd", variations=None), "2 ×"),
            ("The same with its two variations", _run("dark.cmnd"), ""),
        ],
    )
    costs = []
    for alpha, events in (0.2, 50_000), (1, 2000):
        run = partial(qshower.generate, events, model="dark", initial="f1", alpha=alpha, pTmin=0.01, seed=1)
        particles = ak.sum(ak.num(run().Particle))
        costs.append(f"{1e6 * seconds(run, rounds=3)[0] / particles:.2f} µs at {particles / events:.0f} an event")
    yield "Cost of a particle, two flavours", " and ".join(costs), "constant"
    line = f"run {EXAMPLES / 'dark.cmnd'} -q --force -s Weights:variations=none -o a.root"
    small, large = (command(f"{line} -n {n}")[1] for n in ("500k", "5M"))
    yield "Memory for 500,000 and 5 million events to ROOT", f"{small:.0f} and {large:.0f} MB", "flat"
    with tempfile.TemporaryDirectory() as cache:
        first, second = (command(f"{line} a.hepmc3 -n 1", NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
    yield "Compiling for a first run, to ROOT and HepMC3", f"{first - second:.1f} s", "15 s"


def decays() -> Iterator[Row]:
    point, card = POINTS[2], "lepton_jets.cmnd"
    like_pythia = {"matrix": 1, "mass_f2": None, "splitting_scalar": 0}
    yield from _beside(
        _loop(point.pythia(DECAYS), _THEIRS),
        [
            ("`examples/lepton_jets.cmnd`, from e⁺e⁻", _run(card), "3 ×"),
            ("The same with one flavour and no splitting, as Pythia has it", _run(card, **like_pythia), "3 ×"),
        ],
    )
    runpy.run_path(str(EXAMPLES / "lepton_jets.py"))["write_hard_events"]("zprime.lhe", 6 * _THEIRS)
    yield from _beside(
        _loop(point.pythia(DECAYS, "zprime.lhe"), _THEIRS),
        [("The example's card, with both programs also reading its LHE file", _run(card, input="zprime.lhe"), "")],
    )


def comparison_with_pythia() -> Iterator[Row]:
    for point in POINTS:
        (number, share), (their_number, their_share) = our_bosons(point, 200_000), pythias_bosons(point, 50_000)
        figure = f"bosons {number:.2f} and {their_number:.2f}; energy share {share:.3f} and {their_share:.3f}"
        yield "α, m, M, pTmin, √s = " + ", ".join(f"{value:g}" for value in point), figure, "within 7 % and 13 %"


SECTIONS = [dark_shower, decays, comparison_with_pythia]
