"""Counting the dark shower's events, and what the evolution equations expect of the counts."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hepmc_io.record.events import EventBatch
from hepmc_io.run import Run
from qshower.model.flavours import NAMES
from qshower.settings import Settings
from validation.events.lineage import codes_of
from validation.events.observables import flavours_of, weight_ratios
from validation.law import PHI, DarkLaw
from validation.references import dark
from validation.references.dark_rates import Z_EDGES
from validation.statistics import Counts, Moments

TITLES = {
    "first_scale": "Scale of the first branching",
    "first_z": "z of the first initial particle's first branching",
    "quiet_flavours": "Final flavours of initial particles that never branch",
    "line_flavours": "Final flavours of the initial fermions",
}
#: The first branching is counted in bins of this width in ln(q / pTmin).
SCALE_BIN = 0.25
#: Below this a probability or a mean is what rounding has left of a zero.
ZERO = 1e-14


@dataclass
class DarkSample:
    """Events from one initial state. As in `Sample`, hard-event weights are left out."""

    settings: Settings
    law: DarkLaw
    run: Run
    initial: tuple[int, ...]
    #: The initial particles that are entangled with each other.
    pairs: tuple[tuple[int, int], ...]
    sources: list[str] = field(default_factory=list)
    events: int = 0
    #: The events that have a branching, and those of them whose momenta speak against the systems that were tried.
    branched: int = 0
    unconfirmed: int = 0
    counts: dict[str, Counts] = field(default_factory=lambda: defaultdict(Counts))
    varied: dict[str, dict[str, Counts]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(Counts)))
    #: For each variation, of its ratio to the nominal weight, and of that times each multiplicity.
    moments: dict[str, dict[str, Moments]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(Moments)))
    _scales: list[np.ndarray] = field(default_factory=list)

    @property
    def name(self) -> str:
        start = " ".join(NAMES[flavour] for flavour in self.initial)
        entangled = f" ({self.settings['Process:pairState']})" * bool(self.pairs)
        return f"{self.settings['Shower:engine']}, dark shower, from {start}{entangled}"

    @property
    def species(self) -> list[str]:
        return [NAMES[flavour] for flavour in range(len(self.law.masses) + 1)]

    @property
    def has_known_scales(self) -> bool:
        """A few events with a wrong scale shift the expectation by far less than its error."""
        return self.unconfirmed <= 0.1 * math.sqrt(self.branched)

    def fill(self, batch: EventBatch, scales: np.ndarray, unconfirmed: np.ndarray) -> None:
        self.events += len(batch)
        self.branched += int(np.count_nonzero(batch.emissions.counts))
        self.unconfirmed += int(unconfirmed.sum())
        self._scales.append(scales.astype(np.float32))
        values = dict(self._values(batch))
        for name, column in values.items():
            self.counts[name].add(Counts.of(column))
        for name, usable, ratio in weight_ratios(batch, self.settings):
            self.moments[name]["weight"].add(ratio)
            for observable, column in values.items():
                if observable in TITLES:
                    self.varied[name][observable].add(Counts.of(column[usable], ratio))
                else:
                    self.moments[name][observable].add(ratio * column[usable])

    def _values(self, batch: EventBatch) -> Iterator[tuple[str, np.ndarray]]:
        history, particles, n = batch.emissions, batch.particles, len(self.initial)
        flavour = abs(flavours_of(particles.pdg, codes_of(self.run)))
        showered = particles.positions < (n + history.counts)[particles.owners]
        for index, name in enumerate(self.species):
            yield name, np.bincount(particles.owners[showered & (flavour == index)], minlength=len(batch))

        first_scale, first_z = np.full((2, len(batch)), -1)
        rows = history.offsets[:-1][history.counts > 0]
        bins = np.log(np.asarray(history.scale, float)[rows] / self.law.pt_min) / SCALE_BIN
        first_scale[history.counts > 0] = np.maximum(bins, 0)
        yield "first_scale", first_scale
        own = np.flatnonzero(history.emitter == 0)
        events, first = np.unique(history.owners[own], return_index=True)
        first_z[events] = np.searchsorted(Z_EDGES, history.z[own[first]])
        yield "first_z", first_z

        final = flavour[particles.offsets[:-1, None] + np.arange(n)]
        if fermions := [i for i, given in enumerate(self.initial) if given != PHI]:
            yield "line_flavours", final[:, fermions[:2]]
        quiet, by_initial = final.copy(), history.emitter < n
        quiet[history.owners[by_initial], history.emitter[by_initial]] = len(self.species)
        yield "quiet_flavours", quiet[:, :2]

    @cached_property
    def start(self) -> dark.Start:
        scales = np.concatenate(self._scales).astype(float)
        alike = np.allclose(scales, scales[0], rtol=1e-6, atol=0)
        state = self.settings["Process:pairState"] if self.pairs else "given"
        return dark.Start(self.initial, scales[0] if alike else scales, state, self.pairs)

    def means(self, law: DarkLaw) -> dict[str, float]:
        return dict(zip(self.species, dark.mean_multiplicities(law, self.start).tolist(), strict=True))

    def predict(self, law: DarkLaw, observable: str) -> dict[Any, float]:
        if observable.endswith("flavours"):
            table = (dark.quiet_flavours if observable == "quiet_flavours" else dark.line_flavours)(law, self.start)
            return {index: float(p) for index, p in np.ndenumerate(table) if p > ZERO}
        if observable == "first_z":
            bins = dark.first_z(law, self.start)
        else:
            top = math.log(max(np.max(np.asarray(self.start.scales)) / law.pt_min, 1)) / SCALE_BIN
            bins = np.diff(dark.survival(law, self.start, law.pt_min * np.exp(SCALE_BIN * np.arange(top + 2))))
        # Whether a branching is possible at all is checked event by event, where no bin's edge blurs it.
        return dict(enumerate(np.maximum([1 - bins.sum(), *bins], ZERO).tolist(), -1))


def entangled_pairs(initial: tuple[int, ...], systems: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    """The systems that have one fermion, one antifermion and no other showering particle."""
    groups = ([i for i, own in enumerate(systems) if own == system] for system in sorted(set(systems)))
    return tuple((pair[0], pair[1]) for pair in groups if len(pair) == 2 and initial[pair[0]] * initial[pair[1]] < 0)
