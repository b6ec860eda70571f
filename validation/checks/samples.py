"""Reading events into counts, with one sample for each law and initial state."""

from __future__ import annotations

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hepmc_io.record.events import EventBatch
from hepmc_io.run import Run
from qshower.errors import UsageError
from qshower.model.histories import Flavours
from qshower.production.runner import Runner
from qshower.settings import Settings
from qshower.shower.pipeline import group_by_state
from validation.checks import record
from validation.checks.coherence import Contrasts, coherence
from validation.checks.observables import Showers, flavours_of
from validation.law import Intractable, Law, law_of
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
#: Settings that may differ among the runs of one sample.
_INCIDENTAL = [(key, None) for key in ("Random:seed", "Main:numberOfEvents", "Main:part")]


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
        showers = Showers.of(batch, self.law, record.codes_of(self.run))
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
        names = [name for name, _ in self.settings["Weights:variations"]]
        usable = batch.weights[:, 0] != 0
        for i, name in enumerate(names, batch.weights.shape[1] - len(names)):
            ratio = batch.weights[usable, i] / batch.weights[usable, 0]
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
            **dict.fromkeys(("Mass:f1", "Mass:f2", "Mass:phi"), 0.0),
        }
        try:
            runner = Runner(self.settings.varied(changes.items()))
        except UsageError:
            # A basis that turns, or too many particles.
            return None
        with runner:
            sample = Sample(runner.job.settings, replace(self.law, classical=classical), runner.job.run)
            for batch in runner.batches():
                sample.fill(batch, histories=False)
        return sample


@dataclass
class Source:
    """One run of one file, and what the checks of its record found."""

    name: str
    run: Run
    events: int = 0
    sum_weights: float = 0.0
    #: For each check the number of events that failed it, and the first of them.
    failed: Counter[str] = field(default_factory=Counter)
    examples: dict[str, int] = field(default_factory=dict)

    def note(self, check: str, numbers: np.ndarray, bad: np.ndarray) -> None:
        self.failed[check] += int(bad.sum())
        if bad.any():
            self.examples.setdefault(check, int(numbers[bad][0]))


class Collection:
    def __init__(self) -> None:
        self.sources: list[Source] = []
        self._samples: dict[tuple, Sample] = {}
        self._parts: dict[tuple, list[int | None]] = defaultdict(list)

    @property
    def samples(self) -> list[Sample]:
        return sorted(self._samples.values(), key=lambda sample: -sample.events)

    def add(self, name: str, run: Run, batches: Iterable[EventBatch]) -> None:
        settings, source = Settings(run.card), Source(name, run)
        self.sources.append(source)
        key = self._key(settings, run)
        last = 0
        for batch in batches:
            source.events += len(batch)
            source.sum_weights += float(batch.weights[:, 0].sum())
            source.note("Event numbers rise", batch.number, np.diff(batch.number, prepend=last) <= 0)
            last = int(batch.number[-1]) if len(batch) else last
            source.note(record.WELL_FORMED, batch.number, bad := record.malformed(batch, run, settings))
            batch = batch.take(np.flatnonzero(~bad)) if bad.any() else batch
            for check, bad in record.failures(batch, run, settings):
                source.note(check, batch.number, bad)
            initial = Flavours(batch.initial.offsets, flavours_of(batch.initial.pdg, record.codes_of(run)))
            for state, events in group_by_state(initial).items():
                if not run.input_name:
                    wrong = np.full(len(events), state != settings["Process:initial"])
                    source.note("The initial particles are those of the card", batch.number[events], wrong)
                if not state:
                    continue
                if (key, state) not in self._samples:
                    self._samples[key, state] = Sample(settings, replace(law_of(settings), initial=state), run)
                sample = self._samples[key, state]
                sample.sources += [] if name in sample.sources else [name]
                sample.fill(replace(batch, record=None, attributes=None).take(events))

    def _key(self, settings: Settings, run: Run) -> tuple:
        """Runs that differ only by chance are pooled. Those that repeat events, as two formats of one do, are not."""
        card, part = settings.varied(_INCIDENTAL).card(), settings["Main:part"]
        earlier = self._parts[card, run.seed]
        repeats = sum(part is None or other in (None, part) for other in earlier)
        earlier.append(part)
        return card, run.device, bool(run.input_name), repeats
