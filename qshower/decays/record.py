"""Hanging the decays onto the full record."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hepmc_io.record.columns import offsets_of
from hepmc_io.record.events import Particles, Record, Status
from qshower.decays.cascade import Cascades
from qshower.kinematics.tree import UNKNOWN_SPIN
from qshower.model.properties import ctau_of
from qshower.model.species import Species


def with_decays(
    record: Record, particles: Particles, cascades: Cascades, species: Species, rng: np.random.Generator
) -> Record:
    """`record` has each event's `particles` last and in order. Their descendants go after them."""
    assert record.ancestor is not None
    order = np.argsort(cascades.root, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    nodes = cascades.take(order)
    event, made, decays = particles.owners[nodes.root], nodes.parent >= 0, ~np.isnan(nodes.lifetime)
    final_rows = np.repeat(record.offsets[1:] - particles.counts, particles.counts) + particles.positions

    def rank(which: np.ndarray) -> np.ndarray:
        """Of each node among those of its event that are marked."""
        before = offsets_of(which)
        return before[:-1] - before[np.searchsorted(event, event)]

    free_vertex = np.maximum.reduceat(record.end, record.offsets[:-1]) + 1 if len(record) else record.end
    end = np.where(decays, free_vertex[event] + rank(decays), -1).astype(np.int32)
    lifetime = np.where(decays, nodes.lifetime, _mean_lifetimes(nodes.pdg, species) * rng.exponential(size=len(end)))
    added = Record(
        offsets_of(np.bincount(event, minlength=len(record))),
        nodes.pdg,
        nodes.momentum,
        nodes.mass,
        np.where(decays, Status.DECAYED, Status.FINAL).astype(np.int32),
        start=end[place[nodes.parent]],
        end=end,
        colour=np.zeros((len(end), 2), np.int32),
        lifetime_spin=np.column_stack([lifetime, np.full(len(end), UNKNOWN_SPIN)]),
        origin=np.column_stack([nodes.origin, np.zeros(len(end))]),
        ancestor=record.ancestor[final_rows[nodes.root]],
        slot=np.where(decays, -1, particles.counts[event] + rank(~decays)),
    )

    n, roots = len(record.pdg), final_rows[nodes.root[~made]]
    lifetime_spin = np.tile([0.0, UNKNOWN_SPIN], (n, 1)) if record.lifetime_spin is None else record.lifetime_spin
    origin, slot = np.zeros((n, 5)) if record.origin is None else record.origin, np.full(n, -1)
    record.status[roots], record.end[roots], lifetime_spin[roots, 0] = Status.DECAYED, end[~made], lifetime[~made]
    slot[final_rows] = particles.positions
    both = Record.concatenate([replace(record, lifetime_spin=lifetime_spin, origin=origin, slot=slot), added])
    counts = np.bincount(event[made], minlength=len(record))
    rows = np.insert(np.arange(n), record.offsets[event[made] + 1], n + np.flatnonzero(made))
    return both.select(rows, record.offsets + offsets_of(counts))


def _mean_lifetimes(codes: np.ndarray, species: Species) -> np.ndarray:
    """Pythia decays a Les Houches particle after the lifetime that the file gives it, so a K⁰ or a τ needs one."""
    own = dict(zip(species.pdg.tolist(), species.ctau.tolist(), strict=True))
    distinct, which = np.unique(codes, return_inverse=True)
    return np.array([own[code] if code in own else ctau_of(code) for code in distinct.tolist()])[which]
