"""Checks that every single event must pass. NaN fails every comparison."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hepmc_io.record.events import EventBatch
from hepmc_io.run import Run
from qshower.settings import Settings
from validation.events.lineage import TOLERANCE, Lineage, codes_of, events_with
from validation.events.observables import FOREIGN, flavours_of

WELL_FORMED = "The history fits the particles and the steps"
#: Each check's name, and which events fail it.
Findings = Iterator[tuple[str, np.ndarray]]


def malformed(batch: EventBatch, run: Run, settings: Settings) -> np.ndarray:
    """The events whose history cannot even be replayed. No other check or test looks at them."""
    history, particles, steps = batch.emissions, batch.particles, settings["Shower:steps"]
    dark, showered = settings["Shower:model"] == "dark", batch.initial.counts + history.counts
    bad = (history.emitter < 0) | (history.emitter >= batch.initial.counts[history.owners] + history.positions)
    bad |= ~((history.theta >= 0) & (history.theta <= np.pi) & (history.z >= 0) & (history.z <= 1))
    if dark:
        bad |= (
            True
            if history.scale is None
            else (history.step != -1) | ~(np.isfinite(history.scale) & (history.scale > 0))
        )
    else:
        bad |= (history.theta == 0) | (history.theta > 1)
    if not dark and steps != "continuum":
        previous = np.where(history.positions > 0, np.roll(history.step, 1), -1)
        bad |= (history.step <= previous) | (history.step >= steps)
    foreign = flavours_of(particles.pdg, codes_of(run)) == FOREIGN
    return (
        events_with(history, bad)
        | (particles.counts < showered)
        | events_with(particles, foreign & (particles.positions < showered[particles.owners]))
        | events_with(batch.initial, flavours_of(batch.initial.pdg, codes_of(run)) == FOREIGN)
    )


def in_either_model(lineage: Lineage, settings: Settings) -> Findings:
    batch, particles = lineage.batch, lineage.batch.particles
    p = particles.momentum
    on_shell = abs(np.sqrt((p[:, :3] ** 2).sum(axis=1) + particles.mass**2) - p[:, 3]) <= TOLERANCE * p[:, 3]
    on_shell &= (particles.mass == lineage.mass_of(lineage.flavour)) | _may_keep_its_mass(lineage, settings)
    yield "Final particles are on their mass shell", events_with(particles, lineage.showered & ~on_shell)
    yield "Weights are finite", ~np.isfinite(batch.weights).all(axis=1)

    kept, made, roots = lineage.fermion_numbers
    wrong = events_with(batch.emissions, (kept == 0) | (made == kept))
    yield (
        "Every branching conserves fermion number",
        wrong | events_with(batch.initial, roots != np.sign(lineage.initial)),
    )

    if not lineage.run.input_name:
        energy, gun = settings["Process:eCM"], len(settings["Process:initial"]) == 1
        total = np.column_stack([np.bincount(particles.owners, p[:, k], len(batch)) for k in range(4)])
        off = abs(total - [0, 0, 0, energy])[:, int(gun) :]
        yield "Total momentum is that of the beams", ~(off <= TOLERANCE * energy).all(axis=1)
    if (graph := lineage.graph) and graph.has_tree:
        # Of the event's largest energy: boosts between frames leave errors of that scale.
        record = graph.record
        scale = np.repeat(np.maximum.reduceat(record.momentum[:, 3], record.offsets[:-1]), 2 * record.counts)
        balanced = abs(graph.net(record.momentum)).max(axis=1) <= TOLERANCE * np.append(scale, 0)
        yield "Every shower vertex conserves four-momentum", graph.events_with(graph.ours & ~balanced)


def _may_keep_its_mass(lineage: Lineage, settings: Settings) -> np.ndarray:
    """With `Mass:* = auto`, an input's particle that ends with the code that it began with keeps its own mass."""
    result = np.zeros(len(lineage.flavour), bool)
    if lineage.run.input_name:
        auto = np.roll([settings[f"Mass:{name}"] is None for name in settings.particles], 1)
        result[lineage.roots] = (lineage.flavour[lineage.roots] == lineage.initial) & auto[
            abs(lineage.initial).astype(int)
        ]
    return result


def opening_angles(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1))


def in_the_paper_s_model(lineage: Lineage, settings: Settings) -> Findings:
    history = lineage.batch.emissions
    span, t = -np.log(settings["Shower:epsilon"]), -np.log(history.theta)
    if settings["Shower:steps"] == "continuum":
        low, high = np.where(history.positions > 0, np.roll(t, 1), 0), span
    else:
        low, high = np.array([history.step, history.step + 1]) * span / settings["Shower:steps"]
    yield "Opening angles fall in their steps", events_with(history, (t < low - 1e-12) | (t > high + 1e-12))

    # With hard events from a file, θ and z hold in a rest frame that the final particles do not tell.
    if not lineage.run.input_name:
        a, b, _ = lineage.summed(lineage.batch.particles.momentum[:, :3])
        sizes, z = np.linalg.norm([a, b], axis=2), history.z
        # A soft daughter is a difference of hard momenta, and has their rounding errors.
        slack = TOLERANCE + 1e-13 / np.maximum(z * (1 - z), 1e-300)
        right = (abs(opening_angles(a, b) - history.theta) <= slack) & (abs(sizes[0] / sizes.sum(axis=0) - z) <= slack)
        yield "Momenta have the stored θ and z", events_with(history, ~right)
