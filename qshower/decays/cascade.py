"""Decaying a batch's final particles, and then their products, until all are stable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hepmc_io.record.columns import Columns
from hepmc_io.record.events import Particles, Products
from qshower.decays.phase_space import decayed
from qshower.decays.table import Channel, Unstable
from qshower.errors import UsageError


@dataclass(frozen=True, eq=False)
class Cascades(Columns):
    """A row for each final particle of the batch that decays, and for each of its descendants."""

    #: The row of that final particle in the batch, and the row here of the one whose decay made this, or -1.
    root: np.ndarray
    parent: np.ndarray
    pdg: np.ndarray
    momentum: np.ndarray
    mass: np.ndarray
    #: (x, y, z, t) at which it was made.
    origin: np.ndarray
    #: The proper time in mm after which it decayed, or NaN if it is stable.
    lifetime: np.ndarray

    def products(self, particles: Particles) -> Products:
        rows = np.flatnonzero(np.isnan(self.lifetime))
        rows = rows[np.argsort(self.root[rows], kind="stable")]
        root = self.root[rows]
        momentum, origin = self.momentum.take(rows, axis=0), self.origin.take(rows, axis=0)
        mother = particles.positions[root].astype(np.int32)
        offsets = particles.offsets_among(root)
        return Products(offsets, self.pdg[rows], momentum, self.mass[rows], mother, origin)


def decay(
    table: dict[int, Unstable], particles: Particles, origin: np.ndarray | None, rng: np.random.Generator
) -> Cascades:
    """`origin` is where each final particle began, or None if all did at zero."""
    root = np.flatnonzero(np.isin(particles.pdg, list(table)))
    begun = np.zeros((len(root), 4)) if origin is None else origin[root]
    columns = particles.pdg[root], particles.momentum.take(root, axis=0), particles.mass[root]
    groups, first = [Cascades(root, np.full(len(root), -1), *columns, begun, np.full(len(root), np.nan))], 0
    # The list grows while it is walked: each group's products are further groups.
    for group in groups:
        for code, unstable in table.items():
            if len(rows := np.flatnonzero(group.pdg == code)):
                groups += _decay_all(unstable, group, rows, first, rng)
        first += len(group)
    return Cascades.concatenate(groups)


def _decay_all(
    unstable: Unstable, group: Cascades, rows: np.ndarray, first: int, rng: np.random.Generator
) -> list[Cascades]:
    group.lifetime[rows] = unstable.ctau * rng.standard_exponential(len(rows))
    edges = np.cumsum([channel.fraction for channel in unstable.channels])
    chosen = np.searchsorted(edges, rng.random(len(rows)) * edges[-1], side="right")
    return [
        _through(channel, unstable.key, group.take(taken), first + taken, rng)
        for i, channel in enumerate(unstable.channels)
        if len(taken := rows[chosen == i])
    ]


def _through(channel: Channel, key: str, parents: Cascades, rows: np.ndarray, rng: np.random.Generator) -> Cascades:
    """The products of these parents. One that lives for τ decays τ p / m from where it began."""
    if (lightest := parents.mass.min()) <= sum(channel.masses):
        raise UsageError(
            f"{key}: the channel {' '.join(map(str, channel.codes))} is closed for a particle to which the input gives "
            f"a mass of {lightest:.6g} GeV, since its products weigh {sum(channel.masses):.6g} GeV"
        )
    n, count = len(channel.codes), len(parents)
    vertex = parents.origin + parents.momentum * (parents.lifetime / parents.mass)[:, None]
    return Cascades(
        np.tile(parents.root, n),
        np.tile(rows, n),
        np.repeat(np.array(channel.codes, np.int32), count),
        decayed(parents.momentum, parents.mass, np.array(channel.masses), rng).reshape(-1, 4),
        np.repeat(channel.masses, count),
        np.tile(vertex, (n, 1)),
        np.full(n * count, np.nan),
    )
