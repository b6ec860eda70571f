"""Where particles begin, once the recoil has turned the lines of flight of others."""

from __future__ import annotations

import numpy as np

from hepmc_io.record.events import Record
from qshower.kinematics.recoil import Hard, Showered
from qshower.kinematics.systems import SPECTATOR
from qshower.model.histories import Histories


def origins_after_recoil(record: Record, hard: Hard) -> np.ndarray | None:
    """`record.origin` as the recoil leaves it, or None if all is at zero.

    A particle that flew Δx = τ p / m and now has the momentum p' flies Δx + τ (p' - p) / m, from where it now
    begins. One that was off its line, as in a magnetic field, stays as far off.
    """
    if record.origin is None or not record.origin.any():
        return None
    recoiled = (hard.part == SPECTATOR) & (hard.slot < 0)
    momentum = np.where(recoiled[:, None], hard.after, hard.before)
    child = np.flatnonzero(hard.parent >= 0)
    parent = record.offsets[record.owners[child]] + hard.parent[child]
    moved = (momentum != record.momentum).any(axis=1)[parent]
    child, parent = child[moved], parent[moved]

    flight, old = record.origin[child, :4] - record.origin[parent, :4], record.momentum[parent]
    # Some files give no times, so τ / m is found for the distance and for the time apart.
    sizes = np.linalg.norm(old[:, :3], axis=1)
    in_time = flight[:, 3] / old[:, 3]
    in_space = np.divide(np.linalg.norm(flight[:, :3], axis=1), sizes, out=in_time.copy(), where=sizes > 0)
    flight += (momentum[parent] - old) * np.column_stack([in_space, in_space, in_space, in_time])

    origin, pending = record.origin.copy(), np.zeros(len(record.pdg), bool)
    pending[child] = True
    while pending.any():
        ready = pending[child] & ~pending[parent]
        origin[child[ready], :4] = origin[parent[ready], :4] + flight[ready]
        pending[child[ready]] = False
    return origin


def origins_of_final_particles(origin: np.ndarray, showered: Showered, histories: Histories) -> np.ndarray:
    """(x, y, z, t) for each. A shower has no extent, so all of it is where its initial particle began."""
    hard, particles, final = showered.hard, showered.particles, histories.final
    rows = np.flatnonzero(hard.slot >= 0)
    result = np.empty((len(particles.pdg), 4))
    result[np.repeat(particles.offsets[:-1], np.diff(hard.offsets))[rows] + hard.slot[rows]] = origin[rows, :4]
    place = particles.offsets[final.owners] + final.positions
    result[place] = result[place[histories.roots()]]
    return result
