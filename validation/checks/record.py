"""Checks that every single event must pass."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hepmc_io.record.columns import Jagged
from hepmc_io.record.events import EventBatch, Record, Status
from hepmc_io.run import Run
from qshower.settings import Settings
from validation.checks.observables import FOREIGN, flavours_of
from validation.law import PHI

#: Of the energy.
TOLERANCE = 1e-9
WELL_FORMED = "The history fits the particles and the steps"


def codes_of(run: Run) -> list[int]:
    return [int(code) for code, _ in run.shower_particles]


def _events(rows: Jagged, bad: np.ndarray) -> np.ndarray:
    return np.bincount(rows.owners[bad], minlength=len(rows)) > 0


def malformed(batch: EventBatch, run: Run, settings: Settings) -> np.ndarray:
    """The events whose history cannot even be replayed. No other check or test looks at them."""
    history, particles, steps = batch.emissions, batch.particles, settings["Shower:steps"]
    showered = batch.initial.counts + history.counts
    bad = (history.emitter < 0) | (history.emitter >= batch.initial.counts[history.owners] + history.positions)
    if steps != "continuum":
        previous = np.where(history.positions > 0, np.roll(history.step, 1), -1)
        bad |= (history.step <= previous) | (history.step >= steps)
    bad |= ~((history.theta > 0) & (history.theta <= 1) & (history.z >= 0) & (history.z <= 1))
    foreign = flavours_of(particles.pdg, codes_of(run)) == FOREIGN
    return (
        _events(history, bad)
        | (particles.counts < showered)
        | _events(particles, foreign & (particles.positions < showered[particles.owners]))
        | _events(batch.initial, flavours_of(batch.initial.pdg, codes_of(run)) == FOREIGN)
    )


def failures(batch: EventBatch, run: Run, settings: Settings) -> Iterator[tuple[str, np.ndarray]]:
    """Each check's name, and which of these well-formed events fail it. NaN fails every comparison."""
    particles, history = batch.particles, batch.emissions
    flavour = flavours_of(particles.pdg, codes_of(run))
    showered = particles.positions < (batch.initial.counts + history.counts)[particles.owners]
    p = particles.momentum
    f1, f2, phi = (mass for _, mass in run.shower_particles)
    on_shell = abs(np.sqrt((p[:, :3] ** 2).sum(axis=1) + particles.mass**2) - p[:, 3]) <= TOLERANCE * p[:, 3]
    on_shell &= particles.mass == np.select([flavour == PHI, abs(flavour) == 1], [phi, f1], f2)
    yield "Final particles are on their mass shell", _events(particles, showered & ~on_shell)
    yield "Weights are finite", ~np.isfinite(batch.weights).all(axis=1)

    span, t = -np.log(settings["Shower:epsilon"]), -np.log(history.theta)
    if settings["Shower:steps"] == "continuum":
        low, high = np.where(history.positions > 0, np.roll(t, 1), 0), span
    else:
        low, high = np.array([history.step, history.step + 1]) * span / settings["Shower:steps"]
    yield "Opening angles fall in their steps", _events(history, (t < low - 1e-12) | (t > high + 1e-12))

    number, angles = _undo_branchings(batch, flavour, flavours_of(batch.initial.pdg, codes_of(run)))
    yield "Every branching conserves fermion number", number
    # With hard events from a file, θ and z hold in a rest frame that the final particles do not tell.
    if not run.input_name:
        yield "Momenta have the stored θ and z", angles
        energy = settings["Process:eCM"]
        total = np.column_stack([np.bincount(particles.owners, p[:, k], len(batch)) for k in range(4)])
        gun = len(settings["Process:initial"]) == 1
        off = abs(total - [0, 0, 0, energy])[:, int(gun) :]
        yield "Total momentum is that of the beams", ~(off <= TOLERANCE * energy).all(axis=1)
    if batch.record is not None and (batch.record.status == Status.SHOWERING).any():
        leaves = (batch.record.status == Status.FINAL) & (flavours_of(batch.record.pdg, codes_of(run)) != FOREIGN)
        # A particle that had nothing to recoil against would lead into the hard event's own vertices.
        all_ours = np.bincount(batch.record.owners, leaves) == batch.initial.counts + history.counts
        yield "Every shower vertex conserves four-momentum", _unbalanced(batch.record, leaves) & all_ours


def _undo_branchings(batch: EventBatch, flavour: np.ndarray, initial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    history, first = batch.emissions, batch.particles.offsets[:-1]
    counts, starters = history.counts, batch.initial.counts
    charge, p = np.sign(flavour), batch.particles.momentum[:, :3].copy()
    wrong_number, wrong_angle = np.zeros((2, len(batch)), bool)
    for i in range(int(counts.max(initial=0)) - 1, -1, -1):
        events = np.flatnonzero(counts > i)
        rows = history.offsets[events] + i
        kept, made = first[events] + history.emitter[rows], first[events] + starters[events] + i
        wrong_number[events] |= (charge[kept] == 0) | (charge[made] == charge[kept])
        charge[kept] += charge[made]
        a, b, theta, z = p[kept], p[made], history.theta[rows], history.z[rows]
        sizes = np.linalg.norm([a, b], axis=2)
        angle = np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1))
        # A soft daughter is a difference of hard momenta, and has their rounding errors.
        slack = TOLERANCE + 1e-13 / np.maximum(z * (1 - z), 1e-300)
        with np.errstate(invalid="ignore"):
            wrong_angle[events] |= ~((abs(angle - theta) <= slack) & (abs(sizes[0] / sizes.sum(axis=0) - z) <= slack))
        p[kept] = a + b
    roots = first[batch.initial.owners] + batch.initial.positions
    return wrong_number | _events(batch.initial, charge[roots] != np.sign(initial)), wrong_angle


def _unbalanced(record: Record, leaves: np.ndarray) -> np.ndarray:
    """Other generators use our status codes too, so our vertices are found by going up from the final particles."""
    base, size = 2 * record.offsets[record.owners], 2 * record.offsets[-1]
    entering, leaving = record.end >= 0, record.start >= 0
    into, out_of = (base + record.end)[entering], (base + record.start)[leaving]
    gained = np.array([np.bincount(into, p[entering], size) for p in record.momentum.T])
    lost = np.array([np.bincount(out_of, p[leaving], size) for p in record.momentum.T])
    # Of the event's largest energy: boosts between frames leave errors of that scale.
    scale = np.maximum.reduceat(record.momentum[:, 3], record.offsets[:-1])[record.owners]
    ours = np.zeros(size, bool)
    inner = np.flatnonzero(entering & leaving & (record.status == Status.SHOWERING))
    above, below = (base + record.start)[inner], (base + record.end)[inner]
    found = (base + record.start)[leaves & leaving]
    while len(found):
        ours[found] = True
        found = above[ours[below] & ~ours[above]]
    return _events(
        record,
        entering & ours[base + record.end] & ~(abs(gained - lost).max(axis=0)[base + record.end] <= TOLERANCE * scale),
    )
