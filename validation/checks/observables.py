"""What is counted in each event. Every observable is an integer, or a row of integers."""

from __future__ import annotations

import numpy as np

from hepmc_io.record.events import EventBatch
from validation.law import PHI, Law
from validation.references.evolution import MOST_EMISSIONS
from validation.references.predictions import ANGLE_BINS
from validation.statistics import Counts

TITLES = {
    "joint": "History and final particles, jointly",
    "early_history": "History of the first steps",
    "first_step": "First branching (θ_max)",
    "emissions": "Number of emissions",
    "scalars": "Number of scalars",
    "fermions": "Number of fermions",
    "counts": "Numbers of scalars and of fermions, jointly",
    "f1": "Number of f1",
    "f2": "Number of f2",
    "first_flavour": "Final flavour of the first initial fermion",
    "emissions_and_flavour": "Number of emissions and that fermion's flavour",
    "first_line": "That fermion's own emissions and its flavour",
    "leading_flavour": "Flavour of the leading fermion",
    "pair_flavours": "Flavours of the first pair",
    "pair_emissions": "The first pair's emissions, and whether its flavours agree",
    "first_emitters": "The first four emitters",
    "last_emitter": "Age of the last emitter",
}
#: Stands for a code that is none of the shower's.
FOREIGN = 9


def flavours_of(pdg: np.ndarray, codes: tuple[int, int, int]) -> np.ndarray:
    """`codes` are those of f1, f2 and φ."""
    f1, f2, phi = codes
    return np.select([pdg == code for code in (phi, f1, f2, -f1, -f2)], [PHI, 1, 2, -1, -2], FOREIGN).astype(np.int8)


class Showers:
    """Events from one initial state, as tables with a row for each event."""

    def __init__(self, batch: EventBatch, law: Law, codes: tuple[int, int, int]) -> None:
        self.law, self.n, history, particles = law, len(law.initial), batch.emissions, batch.particles
        self.emissions = history.counts
        self.rows = np.arange(len(batch))
        width = max(int(self.emissions.max(initial=0)), 4)
        self.emitter, self.step = np.full((2, len(batch), width), -1, np.int32)
        self.emitter[history.owners, history.positions] = history.emitter
        self.step[history.owners, history.positions] = history.step
        self.log_theta_max = batch.log_theta_max
        showered = particles.positions < self.n + self.emissions[particles.owners]
        place = particles.owners[showered], particles.positions[showered]
        self.flavour = np.full((len(batch), self.n + width), FOREIGN, np.int8)
        self.flavour[place] = flavours_of(particles.pdg[showered], codes)
        self.momentum_squared = np.zeros(self.flavour.shape)
        self.momentum_squared[place] = (particles.momentum[showered, :3] ** 2).sum(axis=1)

    def history(self) -> np.ndarray:
        """In the paper's form: for each step 0, or the emitter's slot from 1."""
        slots = np.hstack([np.tile(np.arange(1, self.n + 1), (len(self.rows), 1)), self.n + 1 + self.step])
        event, i = np.nonzero(self.emitter >= 0)
        history = np.zeros((len(self.rows), self.law.steps or 0), np.int16)
        history[event, self.step[event, i]] = slots[event, self.emitter[event, i]]
        return history

    def joint(self) -> Counts:
        history = self.history()
        rows, steps = Counts.of(np.hstack([history, self.flavour])).sums, history.shape[1]
        return Counts.of({(row[:steps], tuple(f for f in row[steps:] if f != FOREIGN)): n for row, n in rows.items()})

    def values(self) -> dict[str, np.ndarray]:
        kind, rows, emissions = abs(self.flavour), self.rows, self.emissions
        scalars, f1, f2 = ((kind == k).sum(axis=1) for k in range(3))
        fermion = (kind == 1) | (kind == 2)
        first_step = self.step[:, 0]
        if self.law.steps is None:
            bins = np.minimum(-np.nan_to_num(self.log_theta_max) / self.law.span * ANGLE_BINS, ANGLE_BINS - 1)
            first_step = np.where(emissions > 0, bins.astype(int), -1)
        leading = kind[rows, np.argmax(self.momentum_squared * fermion, axis=1)] * fermion.any(axis=1)
        last = np.maximum(emissions - 1, 0)
        values = {
            "first_step": first_step,
            "emissions": emissions,
            "scalars": scalars,
            "fermions": f1 + f2,
            "counts": np.column_stack([scalars, f1 + f2]),
            "f1": f1,
            "f2": f2,
            "leading_flavour": leading,
            "first_emitters": self.emitter[:, :4],
            "last_emitter": self.n + last - self.emitter[rows, last],
            **self._first_pair(kind),
        }
        if fermions := [i for i, flavour in enumerate(self.law.initial) if flavour != PHI]:
            own = np.minimum((self.emitter == fermions[0]).sum(axis=1), MOST_EMISSIONS)
            values["first_flavour"] = flavour = kind[:, fermions[0]]
            values["emissions_and_flavour"] = np.column_stack([emissions, flavour])
            values["first_line"] = np.column_stack([own, flavour])
        return values

    def _first_pair(self, kind: np.ndarray) -> dict[str, np.ndarray]:
        rows, branchings = self.rows, np.arange(self.emitter.shape[1])
        # Before the first splitting the only fermions are the initial ones, so any other emitter is a scalar.
        starters = np.flatnonzero(np.array(self.law.initial) != PHI)
        splits = (self.emitter >= 0) & ~np.isin(self.emitter, starters)
        first, exists = np.argmax(splits, axis=1), np.count_nonzero(splits, axis=1) > 0
        members = np.column_stack([self.emitter[rows, first], self.n + first])
        flavours = kind[rows[:, None], members]
        antiparticle_first = self.flavour[rows, members[:, 0]] < 0
        flavours = np.where(antiparticle_first[:, None], flavours[:, ::-1], flavours)
        later = (branchings > first[:, None]) & ((self.emitter == members[:, :1]) | (self.emitter == members[:, 1:]))
        agreement = np.column_stack([np.minimum(later.sum(axis=1), 6), flavours[:, 0] == flavours[:, 1]])
        return {
            # 0 for no pair, and else 11, 12, 21 or 22, with the antiparticle second.
            "pair_flavours": (10 * flavours[:, 0] + flavours[:, 1]) * exists,
            "pair_emissions": np.where(exists[:, None], agreement, -1),
        }
