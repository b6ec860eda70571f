"""Showering `GenEvent`s inside another program's loop."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyhepmc

from hepmc_io.hepmc.genevent import GenEventMaker, given_run, hard_events, weight_order
from hepmc_io.record.events import HardEvents
from qshower.engines.stock import Stock
from qshower.errors import RunError, UsageError, warn
from qshower.production.description import describe
from qshower.production.statistics import HandedOut
from qshower.settings import Settings
from qshower.settings.cautions import cautions
from qshower.shower.pipeline import Pipeline

_BATCH = 500


class Plugin:
    def __init__(self, settings: Settings) -> None:
        for caution in cautions(settings, has_input=True, input_has_cross_section=False):
            warn(caution)
        if settings.input is not None:
            warn(f"Beams:LHEF = {settings.input} is ignored: the hard events are those given to shower()")
        self.settings = settings.resolved()
        self.pipeline = Pipeline(self.settings)
        if self.pipeline.engine.queues:
            self.pipeline.engine.close()
            raise UsageError(
                "Generator.shower would queue a job for every few events; write them to a file, and give that as input"
            )
        self.pipeline.engine.check(())
        # One event at a time would pay for a whole run of the circuit each time.
        self.stock = Stock(self.pipeline.engine)
        self.rng = np.random.default_rng(self.settings["Random:seed"])
        self.run = describe(self.settings, self.pipeline, None)
        self.handed_out, self.seconds = HandedOut(), 0.0
        self._names: list[str] | None = None

    def stream(self, events: Iterable[pyhepmc.GenEvent]) -> Iterator[pyhepmc.GenEvent]:
        # Each event is read as it comes, because a generator may fill the same object again and again.
        columns = map(self._columns, events)
        while batch := list(itertools.islice(columns, _BATCH)):
            yield from self._shower(batch)

    def shower(
        self, events: Sequence[pyhepmc.GenEvent], progress: Callable[[int], object] = int
    ) -> list[pyhepmc.GenEvent]:
        showered = []
        for event in self.stream(events):
            showered.append(event)
            progress(1)
        return showered

    def _columns(self, event: pyhepmc.GenEvent) -> HardEvents:
        if not isinstance(event, pyhepmc.GenEvent):
            raise UsageError(f"Generator.shower takes pyhepmc.GenEvent objects, not {type(event).__name__}")
        names, order = weight_order(event)
        if self._names is None:
            self._names, self.run = names, describe(self.settings, self.pipeline, given_run(event))
        if names != self._names:
            raise UsageError(f"event {event.event_number} does not have the same weights as the first event")
        return hard_events([event], order)

    def _shower(self, events: list[HardEvents]) -> Iterator[pyhepmc.GenEvent]:
        began = time.perf_counter()
        hard = self.pipeline.prepare(HardEvents.concatenate(events).without_our_attributes())
        batch, tally = self.pipeline.shower(hard, self.rng, full=True, engine=self.stock)
        indices = self.handed_out.each(batch, tally)
        self.pipeline.check_retries(self.handed_out.made, final=False)
        if tally.dropped:
            number = np.setdiff1d(hard.number, batch.number)[:1].tolist()
            raise RunError(
                f"no shower's masses fit into an event {number}: it has only {tally.tightest:g} GeV for them"
            )
        if hard.cross_section:
            self.run = replace(self.run, cross_section=hard.cross_section[0], cross_section_error=hard.cross_section[1])
        maker = GenEventMaker(batch, self.run)
        showered = [maker.make(i) for i in range(len(batch))]
        self.seconds += time.perf_counter() - began
        return (showered[i] for i in indices)
