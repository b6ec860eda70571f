"""Flat phase space for a decay, as a chain of two-body decays.

With M_k the mass of the first k + 1 products, dΦ is flat in the M_k and in the direction of each two-body decay,
times the product of those decays' momenta. That weight is removed by rejection, which stays efficient down to the
threshold, where that of `flat_phase_space` for our hard events does not.
"""

from __future__ import annotations

import numpy as np


def two_body_momentum(mass: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    total, difference = first + second, first - second
    square = (mass - total) * (mass + total) * (mass - difference) * (mass + difference)
    return np.sqrt(np.maximum(square, 0)) / (2 * np.maximum(mass, 1e-300))


def decayed(momentum: np.ndarray, mass: np.ndarray, masses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The products of particles with these momenta and masses, shape (products, particles, 4)."""
    partial = _partial_masses(mass, masses, rng)
    products = np.empty((len(masses), len(mass), 4))
    for k in range(len(masses) - 1, 0, -1):
        size = two_body_momentum(partial[k], partial[k - 1], masses[k])
        cosine, azimuth = 2 * rng.random(len(mass)) - 1, 2 * np.pi * rng.random(len(mass))
        across = size * np.sqrt(1 - cosine**2)
        resting = np.stack([across * np.cos(azimuth), across * np.sin(azimuth), size * cosine])
        products[k] = _boosted(resting, np.hypot(size, masses[k]), masses[k], momentum, partial[k])
        momentum = _boosted(-resting, np.hypot(size, partial[k - 1]), partial[k - 1], momentum, partial[k])
    products[0] = momentum
    return products


def _partial_masses(mass: np.ndarray, masses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """M_k for each decay, shape (products, particles). The first is a product's mass, and the last the parent's."""
    least, added = np.cumsum(masses)[:, None], masses[1:, None]
    partial = np.tile(least, len(mass))
    partial[-1], pending = mass, np.arange(len(mass) if len(masses) > 2 else 0)
    while len(pending):
        # Several tries for each, so that the last few do not take many rounds.
        rows = np.repeat(pending, -(-2000 // len(pending)))
        free = mass[rows] - least[-1]
        trial = partial[:, rows]
        trial[1:-1] = least[1:-1] + free * np.sort(rng.random((len(masses) - 2, len(rows))), axis=0)
        weight = two_body_momentum(trial[1:], trial[:-1], added).prod(axis=0)
        bound = two_body_momentum(least[1:] + free, least[:-1], added).prod(axis=0)
        kept = rng.random(len(rows)) * bound <= weight
        done, first = np.unique(rows[kept], return_index=True)
        partial[:, done], pending = trial[:, kept][:, first], np.setdiff1d(pending, done, assume_unique=True)
    return partial


def _boosted(
    resting: np.ndarray, energy: np.ndarray, mass: np.ndarray, parent: np.ndarray, parent_mass: np.ndarray
) -> np.ndarray:
    """From the parent's rest frame. The energy is taken from the mass shell, where the boost would round it."""
    x, y, z, e = parent.T
    along = (energy + (resting[0] * x + resting[1] * y + resting[2] * z) / (e + parent_mass)) / parent_mass
    x, y, z = resting[0] + along * x, resting[1] + along * y, resting[2] + along * z
    return np.column_stack([x, y, z, np.sqrt(x * x + y * y + z * z + mass * mass)])
