"""From hard events to showered ones: engine, kinematics and weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hepmc_io.errors import FileError
from hepmc_io.record.columns import offsets_of
from hepmc_io.record.events import Codes, EventBatch, HardEvents, Status
from hepmc_io.record.stated import Stated
from qshower.engines import Engine
from qshower.engines.registry import open_engine
from qshower.engines.stock import Stock
from qshower.errors import UsageError
from qshower.kinematics import branching
from qshower.kinematics.graph import causal_order
from qshower.kinematics.systems import STRANDED, Systems, find_systems
from qshower.kinematics.tree import full_record
from qshower.model.histories import EMPTY, Branchings, Flavours, Histories
from qshower.settings import Settings
from qshower.settings.species import species_of
from qshower.shower.tally import MAX_RETRIED, Tally
from qshower.shower.variations import Variations

#: An event whose masses have not fitted after this many showers is dropped.
MAX_TRIES = 100


class Pipeline:
    def __init__(
        self, settings: Settings, engine: Engine | None = None, stated: Mapping[int, Stated] | None = None
    ) -> None:
        self.model = settings.model()
        self.species = species_of(settings, stated)
        self.engine = engine or open_engine(settings)
        self.variations = Variations(settings, self.engine)

    def description(self) -> dict[str, Any]:
        """The fields of `Run` that tell of the shower."""
        return {"shower_particles": [[int(self.species.pdg[i]), float(self.species.mass[i])] for i in (1, 2, 0)]}

    def prepare(self, hard: HardEvents) -> HardEvents:
        """Bring events from outside into the form that `shower` takes."""
        record, _, loop = causal_order(hard.record)
        if loop >= 0:
            raise FileError(f"event {hard.number[loop]}: a particle is its own ancestor")
        return replace(hard, record=record)

    def initial_states(self, hard: HardEvents) -> tuple[Systems, Flavours]:
        record = hard.record
        flavour = self.species.flavours(record.pdg)
        systems = find_systems(record, (flavour != EMPTY) & (record.status == Status.FINAL) & (record.end < 0))
        showering = systems.showering
        return systems, Flavours(offsets_of(showering)[record.offsets], flavour[showering])

    def shower(
        self, hard: HardEvents, rng: np.random.Generator, *, full: bool, engine: Engine | None = None
    ) -> tuple[EventBatch, Tally]:
        """Shower the events, in order. The record of all particles is made only if `full`."""
        systems, initial = self.initial_states(hard)
        tally = Tally(events=len(hard), stranded=int(np.count_nonzero(systems.part == STRANDED)))
        histories, fits = self._fitting_histories(systems, initial, engine or self.engine, rng, tally)
        tally.usage = self.engine.take_usage()
        if not fits.all():
            kept = np.flatnonzero(fits)
            hard, systems, initial, histories = (
                hard.take(kept),
                systems.take(kept),
                initial.take(kept),
                histories.take(kept),
            )
            tally.events, tally.dropped = len(kept), len(fits) - len(kept)

        theta = branching.opening_angles(self.model, histories, rng)
        showered = branching.shower(hard.record, systems, histories, theta, self.species, rng)
        weights = np.hstack([hard.weights, hard.weights[:, :1] * self.variations.ratios(initial, histories)])
        record, attributes = full_record(hard, systems, showered, self.species) if full else (None, None)
        codes = Codes(initial.offsets, self.species.pdg[initial.flavour])
        batch = EventBatch(hard.number, weights, codes, showered.particles, showered.emissions, record, attributes)

        untouched = np.flatnonzero(initial.counts == 0)
        tally.unshowered, tally.codes = len(untouched), set(np.unique(batch.particles.take(untouched).pdg).tolist())
        tally.emissions, tally.particles = len(theta), len(batch.particles.pdg)
        tally.sums, tally.squares = weights.sum(axis=0), (weights**2).sum(axis=0)
        return batch, tally

    def _fitting_histories(
        self, systems: Systems, initial: Flavours, engine: Engine, rng: np.random.Generator, tally: Tally
    ) -> tuple[Histories, np.ndarray]:
        """A history for each event, drawn again until the final masses fit, and whether they did."""
        histories = self._sample(engine, initial, rng)
        room = branching.misfits(systems, histories, self.species)
        failed = np.flatnonzero(room)
        fits = np.ones(len(histories), bool)
        if not len(failed):
            return histories, fits
        tally.retried, tally.tightest = len(failed), float(room[failed].min())
        if len(failed) > 20 + len(histories) // 5:
            self.check_retries(tally, final=True)
        stock = Stock(engine)
        parts, source, drawn = [histories], np.arange(len(histories)), len(histories)
        for _ in range(MAX_TRIES - 1):
            parts.append(self._sample(stock, initial.take(failed), rng))
            source[failed] = drawn + np.arange(len(failed))
            drawn += len(failed)
            failed = failed[branching.misfits(systems.take(failed), parts[-1], self.species) > 0]
            if not len(failed):
                break
        fits[failed] = False
        return Histories.concatenate(parts).take(source), fits

    def _sample(self, engine: Engine, initial: Flavours, rng: np.random.Generator) -> Histories:
        """One call of the engine for each distinct initial state, with the results back in the events' order."""
        groups = group_by_state(initial)
        for state in filter(None, groups):
            engine.check(state)
        parts = [
            engine.sample(state, len(rows), rng) if state else self._nothing(len(rows))
            for state, rows in groups.items()
        ]
        if len(parts) == 1:
            return parts[0]
        return Histories.concatenate(parts).take(np.argsort(np.concatenate(list(groups.values()))))

    def _nothing(self, events: int) -> Histories:
        offsets, none = np.zeros(events + 1, np.int64), np.empty(0, np.int32)
        theta = np.empty(0) if self.model.continuum else None
        return Histories(Branchings(offsets, none, none, theta), Flavours(offsets, np.empty(0, np.int8)))

    def check_retries(self, tally: Tally, *, final: bool) -> None:
        if tally.too_many_retries(final=final):
            phi, f1, f2 = self.species.mass[:3]
            raise UsageError(
                f"the final masses did not fit in {tally.retried} of {tally.events + tally.dropped} events, and more "
                f"than {MAX_RETRIED:.0%} of retries would bias the sample: Mass:f1 = {f1:g}, Mass:f2 = {f2:g} and "
                f"Mass:phi = {phi:g} GeV are too heavy for an available energy of {tally.tightest:g} GeV; "
                "use lower masses, fewer steps or more energy"
            )


def group_by_state(initial: Flavours) -> dict[tuple[int, ...], np.ndarray]:
    """The events that have each initial state."""
    counts = initial.counts
    if len(counts) and (counts == counts[0]).all():
        table = initial.flavour.reshape(len(counts), counts[0])
        if (table == table[0]).all():
            return {tuple(table[0].tolist()): np.arange(len(counts))}
    groups: dict[tuple[int, ...], list[int]] = {}
    flat, offsets = initial.flavour.tolist(), initial.offsets.tolist()
    for event in range(len(counts)):
        groups.setdefault(tuple(flat[offsets[event] : offsets[event + 1]]), []).append(event)
    return {state: np.array(events) for state, events in groups.items()}
