"""The dark shower's evolution equations, solved upwards in t = ln q² from the lowest threshold.

Whatever is asked of one particle's shower has the mean ψᵀ O(t) ψ, where ψ is the particle's state when it starts at t.
Index 0 of these operators is the boson, and 1 to n are the fermions. With A = ∫ dz KᵀK, a number of particles obeys

    dO/dt = ∫ dz Kᵀ [O(zq) + O_B((1 - z)q)] K - {A, O} / 2       for the fermions,
    dO_B/dt = ∫ dz Tr K [O(zq) + O((1 - z)q)] Kᵀ - A_B O_B       for the boson,

and below every threshold it is the projector on those particles. The classical chain keeps the diagonals alone.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from validation.law import DarkLaw
from validation.references.dark_rates import Z_EDGES, Branchings, Rates

#: The step in t. The error of every result falls as its square, and is about 10⁻⁵ here.
STEP = 0.02
#: A rate starts as the root of the distance from its threshold, so the steps start small there.
_AFTER_THRESHOLD = np.arange(9) ** 2 / 16


class Operators(NamedTuple):
    """Each has the axes [t, what is asked, n + 1, n + 1]."""

    t: np.ndarray
    #: The mean numbers of bosons and of each flavour.
    numbers: np.ndarray
    #: The chance that a fermion's own line ends as each flavour, from 1.
    flavour: np.ndarray
    #: The chance that the particle's first branching falls in each bin of z.
    first_z: np.ndarray
    #: A, with the axes [t, n + 1, n + 1].
    rate: np.ndarray


def interpolated(t: np.ndarray, table: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Linear between the nodes, and constant beyond them."""
    place = np.interp(at, t, np.arange(len(t)))
    below = np.minimum(place.astype(int), len(t) - 2)
    share = (place - below).reshape(-1, *[1] * (table.ndim - 1))
    return table[below] * (1 - share) + table[below + 1] * share


def operators(law: DarkLaw, highest_scale: float) -> Operators:
    return _solved(law, math.ceil(2 * math.log(max(highest_scale, law.pt_min))), STEP)


def _grid(rates: Rates, top: float, step: float) -> np.ndarray:
    bottom = rates.thresholds.min()
    top = max(top, bottom + 1)
    limits = rates.limits(np.array([top]))
    fastest = max((rates.branchings(top, limits[s][0], splitting=bool(s)).k ** 2).sum() for s in (0, 1))
    step /= max(1, fastest / 2)
    fine = (rates.thresholds[:, None] + step * _AFTER_THRESHOLD).ravel()
    return np.union1d(np.arange(bottom, top + step, step), fine[fine < top])


@functools.lru_cache(maxsize=4)
def _solved(law: DarkLaw, top: float, step: float) -> Operators:
    """By the trapezoidal rule. The gain needs the operators at the new scale too, and takes Euler's guess at them."""
    rates, size = Rates(law), len(law.masses) + 1
    t = _grid(rates, top, step)
    limits = rates.limits(t)
    projectors = np.einsum("ij,ik->ijk", np.eye(size), np.eye(size))
    table = np.zeros((len(t), 2 * size + len(Z_EDGES) + 1, size, size))
    table[0, :size], table[0, size + 1 : 2 * size] = projectors, projectors[1:]
    rate, slope = np.zeros((len(t), size, size)), np.zeros(table.shape[1:])
    kept = np.eye(size) if law.classical else 1
    for i in range(1, len(t)):
        emissions, splittings = (rates.branchings(t[i], limits[s][i], splitting=bool(s)) for s in (0, 1))
        width = t[i] - t[i - 1]
        table[i] = table[i - 1] + width * slope
        by_z = _rate_by_z(emissions, splittings) * kept
        rate[i] = by_z.sum(axis=0)
        gain = _gain(t[: i + 1], table[: i + 1, : 2 * size], emissions, splittings) * kept
        new = np.concatenate([gain, by_z]) - (rate[i] @ table[i] + table[i] @ rate[i]) / 2
        table[i], slope = table[i - 1] + width * (slope + new) / 2, new
    return Operators(t, table[:, :size], table[:, size : 2 * size], table[:, 2 * size :], rate)


def _rate_by_z(emissions: Branchings, splittings: Branchings) -> np.ndarray:
    size, bins = emissions.k.shape[1] + 1, len(Z_EDGES) + 1
    rate = np.zeros((bins, size, size))
    rate[:, 0, 0] = np.bincount(splittings.z_bin, (splittings.k**2).sum(axis=(1, 2)), bins)
    rate[:, 1:, 1:] = np.tensordot(np.eye(bins)[:, emissions.z_bin], emissions.k @ emissions.k, 1)
    return rate


def _gain(t: np.ndarray, table: np.ndarray, emissions: Branchings, splittings: Branchings) -> np.ndarray:
    """What the daughters of a branching at the last t give, for the numbers and then for a line's own flavour."""
    size, k = table.shape[-1], emissions.k
    gain = np.zeros(table.shape[1:])
    fermion = interpolated(t, table[:, :, 1:, 1:], t[-1] + 2 * emissions.log_z)
    gain[:, 1:, 1:] = np.tensordot(fermion @ k[:, None], k, ([0, 2], [0, 1]))
    boson = interpolated(t, table[:, :size, 0, 0], t[-1] + 2 * emissions.log_rest)
    gain[:size, 1:, 1:] += np.tensordot(boson.T, k @ k, 1)
    # A splitting is symmetric in z, so its two daughters give the same.
    member = interpolated(t, table[:, :size, 1:, 1:], t[-1] + 2 * splittings.log_z)
    gain[:size, 0, 0] = 2 * np.einsum("zsij,zij->s", member, splittings.k @ splittings.k)
    return gain


def propagators(solved: Operators, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes t, and U[t, end]: what dψ/d(-t) = -Aψ/2 makes of a state between t and each of these lower ends."""
    t = np.union1d(solved.t, ends[(ends > solved.t[0]) & (ends < solved.t[-1])])
    rate = interpolated(solved.t, solved.rate, t)
    values, vectors = np.linalg.eigh((rate[1:] + rate[:-1]) / 2 * np.diff(t)[:, None, None])
    steps = vectors * np.exp(-values / 2)[:, None] @ vectors.mT
    u = np.empty((len(t), len(ends), *rate.shape[1:]))
    u[0] = np.eye(rate.shape[1])
    for i, step in enumerate(steps):
        u[i + 1] = np.where((ends <= t[i])[:, None, None], u[i] @ step, u[i])
    return t, u
