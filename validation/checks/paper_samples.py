"""Counting the events of the paper's model, and making others to compare them with."""

from __future__ import annotations

import contextlib
import warnings
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hepmc_io.record.events import EventBatch
from hepmc_io.run import Run
from qshower.errors import QShowerWarning, UsageError
from qshower.model.flavours import NAMES
from qshower.production.runner import Runner
from qshower.settings import Settings
from validation.checks.coherence import Contrasts, coherence
from validation.events.lineage import codes_of
from validation.events.observables import Showers, weight_ratios
from validation.law import Intractable, Law
from validation.references.contrast import contrast
from validation.references.dephased import sample_dephased
from validation.references.joint import early_histories, joint
from validation.statistics import Counts

#: The sizes of a sample that is made for comparison, and the most particles that it may have.
_FEWEST, _MOST, _MOST_PARTICLES = 20_000, 300_000, 20_000_000
#: The observables that are counted for each variation too.
BANDED = (
    "emissions",
    "first_step",
    "scalars",
    "fermions",
    "first_flavour",
    "emissions_and_flavour",
    "leading_flavour",
    "pair_flavours",
)


@dataclass
class Sample:
    """Hard-event weights are left out: they say nothing of the shower, and would only cost precision."""

    settings: Settings
    law: Law
    run: Run
    sources: list[str] = field(default_factory=list)
    counts: dict[str, Counts] = field(default_factory=lambda: defaultdict(Counts))
    #: For each variation, counts weighted by its ratio to the nominal weight.
    varied: dict[str, dict[str, Counts]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(Counts)))
    contrasts: Contrasts = field(default_factory=Contrasts)

    @property
    def name(self) -> str:
        engine = self.run.device or self.settings["Shower:engine"]
        if self.settings["Circuit:algorithm"] == "static" and self.settings["Shower:engine"] in ("aer", "ibm"):
            engine += " (static)"
        steps = "continuum" if self.law.steps is None else f"N = {self.law.steps}"
        return f"{engine}, {steps}, from {' '.join(NAMES[flavour] for flavour in self.law.initial)}"

    @property
    def events(self) -> int:
        return round(self.counts["emissions"].total)

    @cached_property
    def _listed(self) -> tuple[bool, int]:
        """Whether the joint law can be listed and, if not, over how many steps the history's can."""
        try:
            return bool(joint(self.law)), 0
        except Intractable:
            try:
                return False, len(next(iter(early_histories(self.law))))
            except Intractable:
                return False, 0

    def fill(self, batch: EventBatch, *, histories: bool = True) -> None:
        showers = Showers.of(batch, self.law, codes_of(self.run))
        values = showers.values()
        whole, steps = self._listed if histories else (False, 0)
        with contextlib.suppress(Intractable):
            if histories:
                self.contrasts.add(contrast(self.law, showers.outcomes))
        if whole:
            self.counts["joint"].add(showers.joint())
        elif steps:
            values["early_history"] = showers.history()[:, :steps]
        for name, column in values.items():
            self.counts[name].add(Counts.of(column))
        for name, usable, ratio in weight_ratios(batch, self.settings):
            for observable in values.keys() & BANDED:
                self.varied[name][observable].add(Counts.of(values[observable][usable], ratio))

    @cached_property
    def peer(self) -> Sample | None:
        """New events of the same law from a classical sampler, if there is one."""
        return self._generated(classical=self.law.classical)

    @cached_property
    def rival(self) -> Sample | None:
        """New events of the classical chain or, for a sample of that, of the quantum law."""
        return self._generated(classical=not self.law.classical)

    @cached_property
    def dephased(self) -> dict[str, Counts]:
        """The counts of new events of the dephased law, if there is one."""
        try:
            outcomes = sample_dephased(self.law, self._to_compare(fewest=_MOST // 2), seed=0)
        except Intractable:
            return {}
        values = Showers(self.law, outcomes).values()
        return {name: Counts.of(values[name]) for name in values.keys() & BANDED}

    def coherence(self) -> dict[str, float]:
        """Raises `Intractable`, with the reason, where it is not defined."""
        if not self.contrasts.events:
            # What kept them from being counted says why.
            contrast(self.law, sample_dephased(self.law, 0, seed=0))
        return coherence(self.law, self.contrasts, self._to_compare())

    @property
    def has_known_kinematics(self) -> bool:
        """Whether the sizes of momenta are in the proportions that massless events from our own process have."""
        massless = not any(mass for _, mass in self.run.shower_particles)
        return not self.run.input_name and (massless or len(self.law.initial) <= 2)

    def _to_compare(self, fewest: int = _FEWEST) -> int:
        """How many events to make for a comparison."""
        emissions = sum(n * count for n, count in self.counts["emissions"].sums.items()) / self.events
        return min(max(2 * self.events, fewest), _MOST, int(_MOST_PARTICLES / (len(self.law.initial) + emissions)))

    def _generated(self, *, classical: bool) -> Sample | None:
        events = self._to_compare()
        changes = {
            "Shower:engine": "markov" if classical else "exact",
            "Process:initial": self.law.initial,
            "Random:seed": int(np.random.default_rng([self.run.seed, classical]).integers(2**62)),
            "Main:numberOfEvents": events,
            "Main:part": None,
            "Main:eventsPerPart": events,
            "Weights:variations": (),
            **{f"Mass:{name}": 0.0 for name in self.settings.particles},
            **{f"Decay:{name}": () for name in self.settings.particles},
        }
        try:
            # What the settings deserve a warning for has been said when the file was made.
            with warnings.catch_warnings(action="ignore", category=QShowerWarning):
                runner = Runner(self.settings.varied(changes.items()))
        except UsageError:
            # A basis that turns, or too many particles.
            return None
        with runner:
            sample = Sample(runner.job.settings, replace(self.law, classical=classical), runner.job.run)
            for batch in runner.batches():
                sample.fill(batch, histories=False)
        return sample
