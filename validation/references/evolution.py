"""Predictions for the continuum, from integrating the evolution equations in t = ln(1/θ).

With A = P_f G² / 4π, a fermion's density matrix loses {A, ρ} / 2 and gains P_f G ρ G / 4π for each unit of t. The
classical chain is the same, with the off-diagonal entries of A and of every gain set to zero.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

from validation.law import PHI, Intractable, Law

#: The emissions of one line are counted up to here, and the last entry holds the rest.
MOST_EMISSIONS = 60


def _solve(law: Law, change: Callable[[float, np.ndarray], np.ndarray], start: np.ndarray, t: np.ndarray) -> np.ndarray:
    # A table may have a feature as narrow as its spacing, which a long stride would miss.
    stride = law.span / max(map(len, law.tables))
    solution = solve_ivp(
        lambda now, y: change(now, y.reshape(start.shape)).ravel(),
        (0, law.span),
        start.ravel(),
        dense_output=True,
        rtol=1e-9,
        atol=1e-13,
        max_step=stride,
    )
    return solution.sol(t).T.reshape(len(t), *start.shape)


def _gain_and_loss(law: Law, t: float, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    g, emission, _ = law.at(t)
    kept = np.eye(2) if law.classical else 1
    rate = emission * (g @ g) * kept
    return emission * (g @ rho @ g) * kept, (rate @ rho + rho @ rate) / 2


def no_branching(law: Law, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability that nothing has branched by t, and the density of ln θ_max there."""

    def change(now: float, state: np.ndarray) -> np.ndarray:
        g, _, splitting = law.at(now)
        return -np.concatenate([_gain_and_loss(law, now, state[:2])[1], splitting * (g**2).sum() * state[2:]])

    # An f1, an f2 and a φ, each on its own.
    states = _solve(law, change, np.array([np.diag(d) for d in ([1.0, 0], [0, 1], [1, 0])]), t)
    alive = np.maximum(np.trace(states, axis1=2, axis2=3), 1e-300)
    dying = -np.array([np.trace(change(now, s), axis1=1, axis2=2) for now, s in zip(t, states, strict=True)])
    kinds = [abs(flavour) - 1 for flavour in law.initial]
    survival = alive[:, kinds].prod(axis=1)
    return survival, survival * (dying / alive)[:, kinds].sum(axis=1)


@functools.lru_cache(maxsize=16)
def mean_multiplicities(law: Law) -> tuple[float, float, float]:
    """The mean numbers of φ, of f1 and of f2 at the end, antiparticles included."""

    def change(t: float, state: np.ndarray) -> np.ndarray:
        rho, scalars = state[0], state[1, 0, 0]
        g, _, splitting = law.at(t)
        gain, loss = _gain_and_loss(law, t, rho)
        pairs = scalars * splitting * (g @ g) * (np.eye(2) if law.classical else 1)
        return np.array([gain - loss + 2 * pairs, np.diag([np.trace(gain - pairs), 0])])

    n = np.bincount(np.abs(law.initial), minlength=3).astype(float)
    rho, scalars = _solve(law, change, np.array([np.diag(n[1:]), np.diag([n[0], 0])]), np.array([law.span]))[0]
    return float(scalars[0, 0]), float(rho[0, 0]), float(rho[1, 1])


@functools.lru_cache(maxsize=16)
def single_line(law: Law) -> np.ndarray:
    """P[k, i] that the first fermion emits k times and ends as f1 (i = 0) or f2 (i = 1)."""
    fermions = [abs(flavour) - 1 for flavour in law.initial if flavour != PHI]
    if not fermions:
        raise Intractable("there is no initial fermion")

    def change(t: float, rho: np.ndarray) -> np.ndarray:
        gain, loss = _gain_and_loss(law, t, rho)
        result = -loss
        result[1:] += gain[:-1]
        result[-1] += gain[-1]
        return result

    start = np.zeros((MOST_EMISSIONS + 1, 2, 2))
    start[0, fermions[0], fermions[0]] = 1
    return np.maximum(np.diagonal(_solve(law, change, start, np.array([law.span]))[0], axis1=1, axis2=2), 0)
