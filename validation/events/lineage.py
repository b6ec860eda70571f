"""Who came from whom in a batch of well-formed events."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hepmc_io.record.columns import Jagged
from hepmc_io.record.events import EventBatch, Record, Status
from hepmc_io.run import Run
from validation.events.observables import flavours_of

#: Of the energy. The shower's own arithmetic is good to rounding, which boosts and long showers magnify.
TOLERANCE = 1e-9


def codes_of(run: Run) -> list[int]:
    return [int(code) for code, _ in run.shower_particles]


def events_with(rows: Jagged, marked: np.ndarray) -> np.ndarray:
    """Whether each event has one of these rows, which are given as a mask or by their indices."""
    return np.bincount(rows.owners[marked], minlength=len(rows)) > 0


class Lineage:
    """Arrays have an entry for each of `batch.particles`, unless they say otherwise."""

    def __init__(self, batch: EventBatch, run: Run) -> None:
        self.batch, self.run = batch, run
        particles, history, first = batch.particles, batch.emissions, batch.particles.offsets[:-1]
        self.flavour = flavours_of(particles.pdg, codes_of(run))
        self.showered = particles.positions < (batch.initial.counts + history.counts)[particles.owners]
        #: For each initial particle: its flavour, and the final particle that is in its slot.
        self.initial = flavours_of(batch.initial.pdg, codes_of(run))
        self.roots = first[batch.initial.owners] + batch.initial.positions
        #: For each branching: the final particles in the emitter's slot and in the new one.
        self.kept = first[history.owners] + history.emitter
        self.made = (first + batch.initial.counts)[history.owners] + history.positions
        #: The first branchings of all events, then the second ones, and so on.
        order = np.argsort(history.positions, kind="stable")
        self.rounds = np.split(order, np.cumsum(np.bincount(history.positions))[:-1])

    def summed(self, values: np.ndarray) -> Sums:
        """Undo the branchings, adding up a quantity of the final particles."""
        total = values.copy()
        kept, made = np.empty((2, len(self.kept), *values.shape[1:]), values.dtype)
        for rows in reversed(self.rounds):
            kept[rows], made[rows] = total[self.kept[rows]], total[self.made[rows]]
            total[self.kept[rows]] += made[rows]
        return Sums(kept, made, total[self.roots])

    @cached_property
    def fermion_numbers(self) -> Sums:
        return self.summed(np.sign(self.flavour))

    @property
    def splits(self) -> np.ndarray:
        """For each branching, whether it is a boson's."""
        return self.fermion_numbers.made != 0

    @cached_property
    def jet(self) -> np.ndarray:
        """The index in `roots` of the initial particle that each descends from, or -1 for a spectator."""
        jet = np.full(len(self.flavour), -1)
        jet[self.roots] = np.arange(len(self.roots))
        for rows in self.rounds:
            jet[self.made[rows]] = jet[self.kept[rows]]
        return jet

    def mass_of(self, flavour: np.ndarray) -> np.ndarray:
        """The run's mass for each flavour."""
        return np.roll([mass for _, mass in self.run.shower_particles], 1).take(abs(flavour).astype(int), mode="clip")

    @cached_property
    def graph(self) -> Graph | None:
        return None if self.batch.record is None else Graph(self.batch.record, self)


class Sums(NamedTuple):
    #: For each branching, over the descendants of each daughter.
    kept: np.ndarray
    made: np.ndarray
    #: For each initial particle, over its descendants.
    roots: np.ndarray


class Graph:
    """The full record of a text file, with its vertices numbered through the batch and -1 for none."""

    def __init__(self, record: Record, lineage: Lineage) -> None:
        self.record, particles = record, lineage.batch.particles
        base, self.size = 2 * record.offsets[record.owners], 2 * int(record.offsets[-1]) + 1
        self.start, self.end = (np.where(side >= 0, base + side, -1) for side in (record.start, record.end))
        #: HepMC holds the branchings and a recoil vertex for each system, and LHE neither.
        self.has_tree = bool(np.isin(record.status, (Status.OUTGOING, Status.SHOWERING)).any())
        self.is_les_houches = not self.has_tree and bool((record.status == Status.INCOMING).any())

        # Formats order their rows in different ways. A final particle is the last row that has its momentum.
        keys, wanted = (rows.owners + 1j * _fingerprint(rows.momentum) for rows in (record, particles))
        order = np.argsort(keys, kind="stable")
        #: The row of each final particle.
        self.rows = order[np.searchsorted(keys[order], wanted, side="right") - 1]

        # Other generators use our status codes too, so our vertices are found by going up from the final particles.
        entering = np.zeros(self.size, int)
        entering[self.end] = np.arange(len(self.end))
        self.ours, row = np.zeros(self.size, bool), self.rows.copy()
        for rows in reversed(lineage.rounds) if self.has_tree else ():
            vertex = self.start[row[lineage.kept[rows]]]
            self.ours[vertex] = self.ours[self.start[row[lineage.made[rows]]]] = True
            row[lineage.kept[rows]] = entering[vertex]
        #: For each initial particle, the vertex that it leaves with the rest of its system.
        self.systems = self.start[row[lineage.roots]]
        self.ours[self.systems], self.ours[-1] = self.has_tree, False

    def net(self, values: np.ndarray) -> np.ndarray:
        """For each vertex, the sums of these columns over what enters it less what leaves it."""
        into, out_of = self.end % self.size, self.start % self.size
        return np.column_stack([np.bincount(into, v, self.size) - np.bincount(out_of, v, self.size) for v in values.T])

    def events_with(self, vertices: np.ndarray) -> np.ndarray:
        """Whether each event has one of the vertices in this mask."""
        return events_with(self.record, (self.start >= 0) & vertices[self.start])


def _fingerprint(momentum: np.ndarray) -> np.ndarray:
    px, py, pz, energy = np.nan_to_num(momentum, posinf=0, neginf=0).T
    return px + np.sqrt(2) * py + np.sqrt(3) * pz + np.sqrt(5) * energy
