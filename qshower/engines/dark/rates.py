"""The dark shower's rates, integrated over z.

Scales are given as *heights* h = ln(q² / pTmin²), which differ from t by a constant. The integrals run over
y = ln(z / (1 - z)), in which the soft pole is flat, between the exact limits of the allowed region.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qshower.model import dark
from qshower.model.dark import LOOP, DarkModel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
#: Beyond this y, z is 1 to rounding.
_FAR = 36.0


class Quadrature(NamedTuple):
    """A row for each height. Where nothing is allowed the weights are 0."""

    q: np.ndarray
    z: np.ndarray
    weights: np.ndarray


def _plain(formula: Any) -> Callable[..., np.ndarray]:
    return getattr(formula, "py_func", formula)


def _z(y: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-y))


def _quadrature(model: DarkModel, heights: np.ndarray, pt2: Callable[..., np.ndarray]) -> Quadrature:
    """Over the z with pt2(q, z) above the cutoff. They form one interval, about the z that opens first."""
    q, least = model.cutoff * np.exp(heights / 2), model.cutoff**2
    y = np.linspace(-_FAR, _FAR, 7201)
    # pT² is z² (1 - z)² q², less a term without q.
    first = y[np.argmin((least - pt2(0.0, _z(y))) / (_z(y) * _z(-y)) ** 2)]
    inside, outside = np.full((2, len(q)), first), np.outer([-_FAR, _FAR], np.ones(len(q)))
    for _ in range(40):
        middle = (inside + outside) / 2
        allowed = pt2(q, _z(middle)) > least
        inside, outside = np.where(allowed, middle, inside), np.where(allowed, outside, middle)
    low, high = inside[..., None]
    z = _z((low + high) / 2 + (high - low) / 2 * _NODES)
    return Quadrature(q[:, None], z, (high - low) / 2 * _WEIGHTS * z * (1 - z))


def for_emission(model: DarkModel, heights: np.ndarray, mass: float) -> Quadrature:
    return _quadrature(model, heights, partial(_plain(dark.emission_pt2), mass=mass, boson_mass=model.boson_mass))


def for_splitting(model: DarkModel, heights: np.ndarray, mass: float) -> Quadrature:
    return _quadrature(model, heights, partial(_plain(dark.splitting_pt2), mass=mass))


def emission_density(model: DarkModel, at: Quadrature, mass: float) -> np.ndarray:
    """P / 8π² for this m, and 0 where it is not allowed."""
    allowed = _plain(dark.emission_pt2)(at.q, at.z, mass, model.boson_mass) > model.cutoff**2
    value = _plain(dark.emission_function)(at.q, at.z, mass, model.boson_mass, model.vector)
    return np.where(allowed, np.maximum(value, 0), 0) * (model.emission / LOOP)


def heavier(model: DarkModel) -> np.ndarray:
    """The m of a branching between each two flavours."""
    return np.maximum.outer(model.masses, model.masses)


def emission_rates(model: DarkModel, heights: np.ndarray) -> np.ndarray:
    """A = ∫ dz KᵀK at each height: A_ik = Σ_j G_ji G_jk ∫ dz √(P_ji P_jk) / 8π²."""
    masses = sorted(set(model.masses))
    overlaps = np.empty((len(heights), len(masses), len(masses)))
    for heavy, mass in enumerate(masses):
        # A heavier flavour's interval lies within a lighter one's.
        at = for_emission(model, heights, mass)
        own = emission_density(model, at, mass)
        for light in range(heavy + 1):
            product = own * emission_density(model, at, masses[light])
            overlaps[:, heavy, light] = overlaps[:, light, heavy] = (at.weights * np.sqrt(product)).sum(axis=1)
    g, kind = model.matrix, np.searchsorted(masses, heavier(model))
    rates = np.zeros((len(heights), *g.shape))
    for i, j in itertools.product(range(len(g)), repeat=2):
        rates[:, i] += g[j, i] * g[j] * overlaps[:, kind[j, i], kind[j]]
    return rates


def splitting_rates(model: DarkModel, heights: np.ndarray) -> list[Quadrature]:
    """For each m, weights that sum to the rate Σ ∫ dz K_ij² of the pairs that have it."""
    found = []
    for mass in sorted(set(model.masses)):
        at = for_splitting(model, heights, mass)
        strength = (model.matrix[heavier(model) == mass] ** 2).sum() * model.splitting / LOOP
        value = _plain(dark.splitting_function)(at.q, at.z, mass, model.vector)
        found.append(at._replace(weights=strength * at.weights * np.maximum(value, 0)))
    return found
