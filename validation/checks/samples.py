"""Reading runs: every event is checked, and then counted in the sample of its law and initial state."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hepmc_io.record.events import EventBatch
from hepmc_io.run import Run
from qshower.settings import Settings
from validation.checks.dark_samples import DarkSample, entangled_pairs
from validation.checks.paper_samples import Sample
from validation.events import dark_record, flow, record
from validation.events.decays import Decays
from validation.events.lineage import Lineage
from validation.law import dark_law_of, law_of

#: Settings that may differ among the runs of one sample.
_INCIDENTAL = [(key, None) for key in ("Random:seed", "Main:numberOfEvents", "Main:part")]


@dataclass
class Source:
    """One run of one file or array, and what the checks of its record found."""

    name: str
    run: Run
    #: A file has all of its run's events, in order. An array may have any of them.
    whole: bool = True
    events: int = 0
    sum_weights: float = 0.0
    #: For each check the number of events that failed it, and the first of them.
    failed: Counter[str] = field(default_factory=Counter)
    examples: dict[str, int] = field(default_factory=dict)
    #: What could not be checked, with the reason.
    untested: set[str] = field(default_factory=set)

    def note(self, numbers: np.ndarray, findings: Iterable[tuple[str, np.ndarray]]) -> None:
        merged: dict[str, Any] = defaultdict(bool)
        for check, bad in findings:
            merged[check] = merged[check] | bad
        for check, bad in merged.items():
            self.failed[check] += int(bad.sum())
            if bad.any():
                self.examples.setdefault(check, int(numbers[bad][0]))


class Collection:
    def __init__(self, progress: Callable[[int], object] = int) -> None:
        self.sources: list[Source] = []
        self.decays: dict[tuple, Decays] = {}
        self._samples: dict[tuple, Any] = {}
        self._parts: dict[tuple, list[int | None]] = defaultdict(list)
        self._progress = progress

    @property
    def samples(self) -> list[Any]:
        """Each a `Sample` or a `DarkSample`, the largest first."""
        return sorted(self._samples.values(), key=lambda sample: -sample.events)

    def add(self, name: str, run: Run, batches: Iterable[EventBatch], *, whole: bool = True) -> None:
        settings, source = Settings(run.card), Source(name, run, whole)
        self.sources.append(source)
        key, last = self._key(settings, run), 0
        for batch in filter(len, batches):
            source.events += len(batch)
            source.sum_weights += float(batch.weights[:, 0].sum())
            if whole:
                source.note(batch.number, [("Event numbers rise", np.diff(batch.number, prepend=last) <= 0)])
            last, bad = int(batch.number[-1]), record.malformed(batch, run, settings)
            source.note(batch.number, [(record.WELL_FORMED, bad)])
            if not bad.all():
                # Whatever is not a number fails its check.
                with np.errstate(all="ignore"):
                    lineage = Lineage(batch.take(np.flatnonzero(~bad)) if bad.any() else batch, run)
                    self._take(key, source, settings, lineage)
            self._progress(len(batch))

    def _take(self, key: tuple, source: Source, settings: Settings, lineage: Lineage) -> None:
        batch, run = lineage.batch, source.run
        findings = [record.in_either_model(lineage, settings)]
        findings.append(flow.charge_and_colour(lineage, settings, source.untested.add))
        if run.decays or any(settings[f"Decay:{name}"] for name in settings.particles):
            decays = self.decays.get(key) or self.decays.setdefault(key, Decays(settings, run))
            decays.sources += [source.name] * (source.name not in decays.sources)
            findings.append(decays.take(lineage))
        if dark := settings["Shower:model"] == "dark":
            law = dark_law_of(settings, [mass for _, mass in run.shower_particles])
            if batch.emissions.scale is None:
                batch = replace(batch, emissions=replace(batch.emissions, scale=np.empty(0)))
                lineage = Lineage(batch, run)
            systems = dark_record.find_systems(lineage, law)
            findings.append(dark_record.in_the_dark_model(lineage, law, systems))
        else:
            findings.append(record.in_the_paper_s_model(lineage, settings))
        source.note(batch.number, itertools.chain(*findings))

        entangles = dark and settings["Process:pairState"] != "given"
        plain = replace(batch, record=None, attributes=None, products=None)
        for state, homes, events in _groups(lineage, systems.number if entangles else None):
            if not run.input_name:
                wrong = np.full(len(events), state != settings["Process:initial"])
                source.note(batch.number[events], [("The initial particles are those of the card", wrong)])
            if not state:
                continue
            pairs = entangled_pairs(state, homes)
            if (sample := self._samples.get((key, state, pairs))) is None:
                sample = self._samples[key, state, pairs] = (
                    DarkSample(settings, law, run, state, pairs)
                    if dark
                    else Sample(settings, replace(law_of(settings), initial=state), run)
                )
            sample.sources += [source.name] * (source.name not in sample.sources)
            if isinstance(sample, DarkSample):
                scales = systems.scale[batch.initial.offsets[events, None] + np.arange(len(state))]
                unconfirmed = (~systems.confirmed[events] & (not systems.certain)) | ~np.isfinite(scales).all(axis=1)
                sample.fill(plain.take(events), np.nan_to_num(scales, posinf=0), unconfirmed)
            else:
                sample.fill(plain.take(events))

    def _key(self, settings: Settings, run: Run) -> tuple:
        """Runs that differ only by chance are pooled. Those that repeat events, as two formats of one do, are not."""
        card, part = settings.varied(_INCIDENTAL).card(), settings["Main:part"]
        earlier = self._parts[card, run.seed]
        repeats = sum(part is None or other in (None, part) for other in earlier)
        earlier.append(part)
        # An input may have given the masses and the lifetimes.
        return card, run.device, bool(run.input_name), str(run.shower_particles), str(run.decays), repeats


def _groups(lineage: Lineage, systems: np.ndarray | None) -> Iterable[tuple[tuple, tuple, np.ndarray]]:
    """Each initial state, its particles' systems if those matter, and its events."""
    initial = lineage.batch.initial
    for n in np.unique(initial.counts).tolist():
        events = np.flatnonzero(initial.counts == n)
        rows = initial.offsets[events, None] + np.arange(n)
        table = lineage.initial[rows]
        if systems is not None and n:
            # A system is known by the first of its particles.
            table = np.hstack([table, np.argmax(systems[rows][:, :, None] == systems[rows][:, None], axis=2)])
        alike = (table == table[0]).all()
        distinct, index = (table[:1], np.zeros(len(table))) if alike else np.unique(table, axis=0, return_inverse=True)
        for number, row in enumerate(distinct.tolist()):
            yield tuple(row[:n]), tuple(row[n:]), events[index == number]
